"""timingkit simulate."""

from __future__ import annotations

from argparse import Namespace

from timingkit.api import simulate
from timingkit.cli.arguments import parse_time
from timingkit.model.unpatched import safe_imports
from timingkit.rendering.progress import ProgressBar

_DEFAULT_SERVICE_TIMES = 10_000  # Without --duration, the longest run lasts this many mean service times.


def run(arguments: Namespace) -> None:
    service = parse_time(arguments.service)
    think = parse_time(arguments.think)
    duration = arguments.duration
    if duration is None:
        mean_service = service if isinstance(service, float) else service.mean()
        # A service time of zero is left for the study to judge.
        duration = _DEFAULT_SERVICE_TIMES * mean_service or 1.0
    with ProgressBar("Simulating", 1) as bar:
        study = simulate.study(
            users=arguments.users,
            service=service,
            think=think,
            duration=duration,
            policy=arguments.policy,
            runs=arguments.runs,
            rng=arguments.seed,
            progress=bar.show,
        )
    print(study)
    if arguments.plot:
        _draw(study, arguments.plot)


def _draw(study: simulate.Study, path: str) -> None:
    with safe_imports():
        from timingkit.cli.plots import figure_in

    lengths = study.table.index.to_numpy()
    with figure_in(path, panels=2) as (errors, biases):
        for metric, style in (("response_time", "o-"), ("throughput", "s--")):
            label = metric.replace("_", " ")
            errors.loglog(lengths, 100 * study.table[f"{metric}_error"], style, label=label)
            biases.semilogx(lengths, 100 * study.table[f"{metric}_bias"], style, label=label)
        errors.set(xlabel="length of the run (s)", ylabel="% of the true value", title="Error of one run")
        biases.set(xlabel="length of the run (s)", ylabel="% of the true value", title="Bias")
