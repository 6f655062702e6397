"""timingkit plan."""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from timingkit.estimators.ticks import sample_size
from timingkit.model.formatting import count_of, duration, percent
from timingkit.model.unpatched import safe_imports
from timingkit.recording.clocks import COARSE

_CURVE_POINTS = 1500  # The curves dip sharply at each multiple of the tick, so they need many.
_LINE_STYLE_BY_LEVEL = {0.95: "-", 0.9: "--", 0.85: "-.", 0.8: ":"}
_MS_PER_SECOND = 1000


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

    # The curves run from well below the tick to a few ticks, and always take in this plan.
    shortest = min(tick / 100, arguments.duration / 2)
    longest = max(4 * tick, 2 * arguments.duration)
    durations = np.geomspace(shortest, longest, _CURVE_POINTS)
    with figure_in(arguments.plot, panels=1) as (axes,):
        for level, dashes in _LINE_STYLE_BY_LEVEL.items():
            counts = [
                sample_size(each, tick, tolerance=arguments.tolerance, confidence_level=level) for each in durations
            ]
            axes.loglog(_MS_PER_SECOND * durations, counts, dashes, label=f"{level:.0%} confidence")
        axes.plot(_MS_PER_SECOND * arguments.duration, count, "ko", label="this plan")
        title = f"Readings for ±{percent(arguments.tolerance)} on a tick of {duration(tick, 5)}"
        axes.set(xlabel="duration of the work (ms)", ylabel="readings", title=title)
