"""All of a report's advice on measuring more, in one sentence; and one more for what that would not help."""

from __future__ import annotations

import math
from collections.abc import Sequence

from timingkit.analysis.estimates.advice import LEAST_GROWTH, WANDERS, Need
from timingkit.model.estimate import is_too_wide
from timingkit.model.formatting import about, duration, percent
from timingkit.model.statistics import MEAN, Statistic
from timingkit.rendering.document import Row
from timingkit.rendering.documents.report_table import ReportTable
from timingkit.rendering.names import some_of

_RARE = 0.01  # An operation with a smaller share of the events does not set the length of a run.


def advice(table: ReportTable) -> str:
    needy = [row for row in table.all_rows if _needs(table, row)]
    fewest = 0 if table.report.is_benchmark else _RARE * sum(table.operation(row).count for row in table.rows)
    common = [row for row in needy if table.operation(row).count >= fewest]
    rare = [row.label for row in needy if table.operation(row).count < fewest]
    sentences = []
    if sentence := _how_much(table, common or needy):
        if common and rare:
            sentence += f" ({some_of(rare)} {'is' if len(rare) == 1 else 'are'} too rare for that)"
        sentences.append(f"{sentence}.")
    if wandering := [row.label for row in needy if WANDERS in _needs(table, row).values()]:
        whose = f" of {some_of(wandering)}" if len(table.rows) > 1 else ""
        sentences.append(f"The machine's wander sets the width{whose}, so repeat the whole run.")
    return " ".join(sentences)


def _needs(table: ReportTable, row: Row) -> dict[Statistic, Need]:
    """These are for the figures that are shown."""
    length = table.report.origin.seconds
    count = table.operation(row).count

    def for_the_whole_run(need: Need) -> Need:
        """An operation may have been active for only a part of the run."""
        if not 0 < need.seconds <= length:
            return need
        return need._replace(seconds=length * max(need.events / count, LEAST_GROWTH))

    needs = table.profile(row).needs
    return {statistic: for_the_whole_run(need) for statistic, need in needs.items() if table.cell(row, statistic)}


def _how_much(table: ReportTable, rows: Sequence[Row]) -> str:
    report = table.report
    needs = [(statistic, need) for row in rows for statistic, need in _needs(table, row).items() if need != WANDERS]
    if not needs:
        return ""
    is_one = len(table.rows) == 1
    noun = "values" if report.is_benchmark else "events"
    noun += "" if is_one else " of each"
    most = max(need for _, need in needs)
    for_the_means = max((need for statistic, need in needs if statistic == MEAN), default=None)
    amount = _amount(for_the_means or most, noun)
    opening = f"{amount[0].upper()}{amount[1:]} should settle"

    is_wide = any(is_too_wide(table.operation(row).mean, report.tolerance) for row in rows)
    means = "the mean" if is_one else "each mean"
    means += f" to ±{percent(report.tolerance)}" if is_wide else ""
    if for_the_means and _amount(most, noun) != amount:
        rest = duration(most.seconds, 2) if most.seconds and for_the_means.seconds else _amount(most, noun)
        return f"{opening} {means}, and {rest} the rest"
    if not (for_the_means and is_wide):
        return f"{opening} the unreliable figures"
    if any(statistic != MEAN for statistic, _ in needs):
        return f"{opening} {means}, and the unreliable figures"
    return f"{opening} {means}"


def _amount(need: Need, noun: str) -> str:
    if need.runs:
        return f"about {about(math.ceil(need.runs))} runs in all"
    return f"a run of about {duration(need.seconds, 2)}" if need.seconds else f"about {about(need.events)} {noun}"
