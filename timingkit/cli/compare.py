"""timingkit compare."""

from __future__ import annotations

from argparse import Namespace

from timingkit.analysis import gate
from timingkit.api.compare import compare
from timingkit.api.results import content_of
from timingkit.cli import console
from timingkit.model.errors import InputError


def run(arguments: Namespace) -> int:
    sides = [side for side in (arguments.before, *([name] for name in arguments.sides), arguments.after) if side]
    if len(sides) != 2:
        raise InputError("Give two sides: BEFORE AFTER, or for several runs, --before FILE... --after FILE...")
    console.check_output(arguments)
    with console.progress_bar() as progress:
        before, after = (console.read_runs(side, arguments, progress) for side in sides)
        progress.add_task("Comparing", total=None)
        result = compare(
            before,
            after,
            statistic=arguments.statistic,
            margin=arguments.margin,
            warmup=arguments.warmup,
            confidence_level=arguments.confidence,
            names=arguments.filter,
        )
    return console.show(result, arguments, gate.judge_changes(content_of(result)) if arguments.fail_if_slower else ())
