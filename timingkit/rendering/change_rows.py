"""A comparison's sentences and rows, for every format."""

from __future__ import annotations

import math
from typing import NamedTuple

from timingkit.analysis.results import VERDICTS_WORST_FIRST, Change, Changes
from timingkit.model.estimate import inverted
from timingkit.model.words import duration, listing, percent
from timingkit.rendering import cells
from timingkit.rendering.cells import Cell
from timingkit.rendering.names import ShortNames

_MOST_SENTENCES = 3


class Row(NamedTuple):
    change: Change
    name: str
    sides: list[str]
    ratio: Cell


def rows(comparison: Changes) -> list[Row]:
    """The worst first. Paired sides get digits enough to show their ratio, which is known far better than either."""
    names = ShortNames(comparison.operations)
    statistic = comparison.statistic
    baselines = {change.baseline for change in comparison.operations.values()}
    return [
        Row(
            change,
            f"{names[change.name]}, against {change.baseline}" if len(baselines) > 1 else names[change.name],
            [
                duration(side.value, 4) if comparison.pairing else cells.of_statistic(side, statistic).value
                for side in (change.before, change.after)
            ],
            cells.of_ratio(change.ratio),
        )
        for change in _worst_first(comparison)
    ]


def _worst_first(comparison: Changes) -> list[Change]:
    def rank(change: Change) -> tuple[int, float]:
        is_clear = change.verdict in ("slower", "faster") and change.ratio.value > 0
        return VERDICTS_WORST_FIRST.index(change.verdict), -abs(math.log(change.ratio.value)) if is_clear else 0.0

    return sorted(comparison.operations.values(), key=rank)


def headline(comparison: Changes) -> str:
    changes = list(comparison.operations.values())
    verdicts = [change.verdict for change in changes]
    tally = [
        f"{verdicts.count(each)} {each}" for each in ("slower", "faster", "same", "inconclusive") if each in verdicts
    ]
    if comparison.pairing and comparison.added:
        tally.append(f"{len(comparison.added)} new")
    if barred := sum(bool(each) and name not in comparison.operations for name, each in comparison.obstacles.items()):
        tally.append(f"{barred} that cannot be compared")
    if len(tally) == len(changes) == 1:
        return of_change(changes[0], comparison.statistic)
    return f"{listing(tally)}." if tally else "The two sides have no operation in common."


def of_change(change: Change, statistic: str, name: str | None = None) -> str:
    name = name or change.name
    baseline = change.baseline or "before"
    figure = cells.with_interval(cells.of_ratio(change.ratio))
    if change.verdict == "same":
        return f"{name} is the same as {baseline}, to within {percent(change.margin)}: {figure}."
    if change.verdict == "inconclusive":
        return f"{name} against {baseline} is inconclusive: {figure}."
    factor = cells.of_factor(change.ratio if change.ratio.value > 1 else inverted(change.ratio))
    measure = "" if statistic == "mean" else f" in {statistic}"
    return f"{name} is {factor.value} times {change.verdict} ({factor.interval}) than {baseline}{measure}."


def clear_changes(comparison: Changes) -> list[str]:
    """What the headline or a gate leaves unsaid of them, the worst first."""
    if comparison.judgements:
        return []
    names = ShortNames(comparison.operations)
    clear = [each for each in _worst_first(comparison) if each.verdict in ("slower", "faster")]
    sentences = [of_change(each, comparison.statistic, names[each.name]) for each in clear[:_MOST_SENTENCES]]
    return [each for each in sentences if each != headline(comparison)]


def side_headings(comparison: Changes) -> tuple[str, str]:
    has_baseline = any(change.baseline is not None for change in comparison.operations.values())
    return ("baseline", "candidate") if has_baseline and comparison.pairing != "processes" else ("before", "after")


def basis(comparison: Changes) -> str:
    changes = comparison.operations.values()
    margins = sorted({change.margin for change in changes}) or [comparison.margin]
    margin = "a margin of " if len(margins) == 1 else "each one's own margin, of "
    margin += " or ".join(f"±{percent(each)}" for each in margins)
    together = f" for all {len(changes)} operations together" if len(changes) > 1 else ""
    together = " in each test" if comparison.pairing == "tests" and together else together
    baselines = {change.baseline for change in changes}
    baseline = f" from {baselines.pop()}" if len(baselines) == 1 and None not in baselines and len(changes) > 1 else ""
    return (
        f"Change in {'time per call' if comparison.pairing else comparison.statistic}{baseline}, judged against "
        f"{margin}, at {percent(comparison.confidence_level, 6)} confidence{together}."
    )
