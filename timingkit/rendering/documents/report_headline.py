"""A report's opening answer: its colour, its first sentence, and how far the figures can be trusted."""

from __future__ import annotations

import math

from timingkit.analysis.report.summary import Summary
from timingkit.findings import catalogue
from timingkit.model.estimate import Estimate
from timingkit.model.formatting import duration, percent
from timingkit.model.statistics import MEAN, P95
from timingkit.rendering import cells
from timingkit.rendering.document import Cell, Headline, Row
from timingkit.rendering.documents.gate import WordedGate
from timingkit.rendering.documents.notices import has_a_warning, problems_in_brief
from timingkit.rendering.documents.report_table import ReportTable
from timingkit.rendering.names import ShortNames, some_of

_NOTABLE_COST = 0.02  # a share


def headline(table: ReportTable, gate: WordedGate, has_a_tree: bool) -> Headline:
    """It is green only if the figures, the findings and the gate all are."""
    report = table.report
    trouble = problems_in_brief(report.findings, ShortNames(report.operations))
    if any(each.severity == "problem" and each.entry.leads_the_headline for each in report.findings):
        caution = "Read the problems below before using the figures."
        return gate.leading(Headline("problem", _all_failed(table) or trouble, caution), keeps_its_text=True)
    if trouble:
        return gate.leading(Headline("problem", _answer(table, has_a_tree), trouble), keeps_its_text=False)
    if not (has_a_tree or any(each.count for each in report.operations.values())):
        return gate.leading(Headline("warning", "There is nothing to report."), keeps_its_text=False)
    caution = " ".join(filter(None, [_unreliable_means(table), _skew(table)]))
    is_unsure = caution or has_a_warning(report.findings) or _misses_the_precision(table)
    own = Headline("warning" if is_unsure else "good", _answer(table, has_a_tree), caution, _comfort(table))
    return gate.leading(own, keeps_its_text=False)


def _all_failed(table: ReportTable) -> str:
    operations = table.report.operations.values()
    if not (any(each.count for each in operations) and all(each.failed == each.count for each in operations)):
        return ""
    are_requests = any(each.is_request for each in table.report.profiles.values())
    return f"Every {'request' if are_requests else 'event'} failed."


def _has_a_reliable_mean(table: ReportTable, row: Row) -> bool:
    mean = table.cell(row, MEAN)
    return bool(mean and mean.reliable)


def _unreliable_means(table: ReportTable) -> str:
    if not table.is_about_means or all(_has_a_reliable_mean(table, row) for row in table.rows_that_matter):
        return ""
    rows = table.all_rows
    doubted = [row.label for row in rows if not _has_a_reliable_mean(table, row)]
    if len(doubted) == len(rows):
        return "The mean is not reliable." if len(rows) == 1 else "No mean is reliable."
    if len(doubted) == 1:
        return f"The mean of {doubted[0]} is not reliable."
    return f"{len(doubted):,} of the {len(rows):,} means are not reliable."


def _misses_the_precision(table: ReportTable) -> bool:
    return bool(table.report.tolerance) and any(table.profile(row).need for row in table.rows_that_matter)


def _skew(table: ReportTable) -> str:
    skewed = [each.operation for each in table.report.findings if each.code == catalogue.FAILURES_SKEW.code]
    if not skewed:
        return ""
    whose = f" of {some_of([table.names[str(name)] for name in skewed])}" if len(table.rows) > 1 else ""
    return f"Failures skew the figures{whose}."


def _comfort(table: ReportTable) -> str:
    rows = table.all_rows
    if not rows:
        return "Each part ran once, so another launch may differ."
    if all(cell.reliable for row in rows for cell in row.cells.values()):
        return "Every figure is reliable to within its interval."
    if table.is_about_means and all(_has_a_reliable_mean(table, row) for row in rows):
        return f"{'Every' if len(rows) > 1 else 'The'} mean is reliable. The figures marked ! are not."
    return ""


def _answer(table: ReportTable, has_a_tree: bool) -> str:
    if table.requests and (mean := table.cell(table.requests, MEAN)):
        return _of_requests(table, table.requests, mean)
    operations = table.report.operations.values()
    if len(table.rankings) == 1:
        ((group, ranking),) = table.rankings.items()
        text = f"In {group}, {_of_a_ranking(table, ranking)}" if group else _of_a_ranking(table, ranking)
    elif has_a_tree and any(each.self_time for each in operations):
        text = _of_self_times(table.report)
    else:
        text = _of_means(table)
    failed = 0 if table.report.is_traced else sum(each.failed for each in operations)
    return f"{text} {cells.share_failed(failed / sum(each.count for each in operations))} failed." if failed else text


def _of_self_times(report: Summary) -> str:
    """The recorder's cost is left out, or a tiny function that is called very often would always come first."""
    own = {name: each.self_time - report.profiles[name].self_cost for name, each in report.operations.items()}
    largest = max(own, key=own.__getitem__)
    whole = sum(own.values())
    if whole <= 0:
        return "The calls are too short to tell from the recorder's own cost."
    text = f"The most time went to {largest} itself: {percent(own[largest] / whole)} of {duration(whole)}."
    cost = sum(each.self_cost for name, each in report.profiles.items() if name in own)
    return f"{text} Timing added about {duration(cost, 2)} more." if cost > _NOTABLE_COST * whole else text


def _of_requests(table: ReportTable, row: Row, mean: Cell) -> str:
    p95 = table.cell(row, P95)
    if p95 and p95.reliable and p95.margin.startswith("±"):
        text = f"95% of requests took at most {p95.with_interval}"
    else:
        text = f"Requests took {mean.with_interval} on average"
    errors = table.operation(row).error_rate.value
    return f"{text}, and {cells.share_failed(errors)} failed." if errors > 0 else f"{text}."


def _of_means(table: ReportTable) -> str:
    timed = [(mean, row) for row in table.rows if (mean := table.cell(row, MEAN))]
    if not timed:
        return "No duration is left to estimate from."
    *others, (mean, highest) = sorted(timed, key=lambda each: each[0].number)
    if not others:
        return f"{highest.label} took {mean.with_interval} on average."
    if table.operation(highest).mean.low > max(table.operation(row).mean.high for _, row in others):
        return f"{highest.label} has the highest mean: {mean.with_interval}."
    lowest, _ = others[0]
    return f"The means range from {lowest.value} to {mean.value}."


def _of_a_ranking(table: ReportTable, ranking: dict[str, Estimate]) -> str:
    (fastest, _), *others = ranking.items()
    name = table.names[fastest]
    mean = cells.of_statistic(table.report.operations[fastest].mean, MEAN).value
    if all(math.isinf(ratio.high) for _, ratio in others):
        return f"{name} has the lowest mean, {mean}, but there are too few values to rank them for sure."
    if close := [table.names[other] for other, ratio in others if ratio.low <= 1]:
        rivals = close[0] if len(close) == 1 else f"{len(close):,} others"
        return f"{name} has the lowest mean, {mean}, but the data cannot tell it from {rivals}."
    _, highest_ratio = others[-1]
    slowest = "The other" if len(others) == 1 else "The slowest"
    return f"{name} is the fastest, at {mean}. {slowest} takes {cells.of_factor(highest_ratio).value} times as long."
