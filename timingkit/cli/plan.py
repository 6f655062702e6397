"""timingkit plan."""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from timingkit.estimators.ticks import sample_size
from timingkit.model.unpatched import safe_imports
from timingkit.model.words import count_of, duration, percent
from timingkit.recording.clocks import COARSE


def run(arguments: Namespace) -> None:
    tick = COARSE.tick if arguments.tick is None else arguments.tick
    count = sample_size(arguments.duration, tick, tolerance=arguments.tolerance, confidence_level=arguments.confidence)
    print(f"Take {count_of(count, 'reading')}: about {duration(count * arguments.duration, 2)} of work.")
    print(
        f"That gives {duration(arguments.duration, 5)} to within ±{percent(arguments.tolerance)} at "
        f"{percent(arguments.confidence, 6)} confidence, on a tick of {duration(tick, 5)}."
    )
    print("Work whose duration varies needs more. The report will say how many.")
    if arguments.plot:
        _draw_curves(arguments, tick, count)


def _draw_curves(arguments: Namespace, tick: float, count: int) -> None:
    with safe_imports():
        from timingkit.cli.plots import figure_in

    durations = np.geomspace(min(tick / 100, arguments.duration / 2), max(4 * tick, 2 * arguments.duration), 1500)
    with figure_in(arguments.plot, 1) as (axes,):
        for level, dashes in ((0.95, "-"), (0.9, "--"), (0.85, "-."), (0.8, ":")):
            counts = [
                sample_size(each, tick, tolerance=arguments.tolerance, confidence_level=level) for each in durations
            ]
            axes.loglog(1000 * durations, counts, dashes, label=f"{level:.0%} confidence")
        axes.plot(1000 * arguments.duration, count, "ko", label="this plan")
        title = f"Readings for ±{percent(arguments.tolerance)} on a tick of {duration(tick, 5)}"
        axes.set(xlabel="duration of the work (ms)", ylabel="readings", title=title)
