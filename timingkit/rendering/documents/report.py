"""A report as a document."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from timingkit.analysis.report.ranking import against_fastest
from timingkit.analysis.report.summary import Operation, Summary, figure_of
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding, all_worded, has_code
from timingkit.findings.finding import SEVERITIES
from timingkit.model.formatting import count_of, listing, percent
from timingkit.model.labels import NO_CAUSE
from timingkit.model.spellings import Spellings, verbose_option
from timingkit.model.statistics import STATISTICS, THROUGHPUT
from timingkit.model.thresholds import LIKE_COUNTS
from timingkit.model.unpatched import import_safely
from timingkit.rendering import cells
from timingkit.rendering.document import Conditions, Document, Legend, Notice, Notices, PageParts, Section
from timingkit.rendering.documents import conditions, data, explanations, run_longer, steps, tail, tree
from timingkit.rendering.documents.gate import WordedGate, of_a_figure
from timingkit.rendering.documents.notices import NoticeWriter
from timingkit.rendering.documents.report_headline import headline
from timingkit.rendering.documents.report_table import ReportTable

if TYPE_CHECKING:
    from timingkit.analysis.report.chart_data import ChartData

_MOST_FAILING = 3
_MOST_CAUSES = 3
_LONGEST_CAUSE = 60


def document(
    report: Summary, in_full: Callable[[], Summary], charts: Callable[[], ChartData], spellings: Spellings
) -> Document:
    """`in_full` gives the report with its row for all requests, which a frame does not have."""
    return Document(
        sections=lambda: [_section(in_full(), charts, spellings)],
        data=lambda: _data(in_full(), spellings),
        frame=lambda: _frame(report),
        verbose_option=verbose_option(spellings),
    )


def _section(report: Summary, charts: Callable[[], ChartData], spellings: Spellings) -> Section:
    table = ReportTable(report)
    gate = WordedGate(report.judgements, of_a_figure, spellings)
    calls = tree.of_report(report)
    largest_first = sorted(table.rows, key=lambda row: -table.operation(row).total)
    parts = {row.label: explanations.of_parts(table.operation(row)) for row in largest_first}
    return Section(
        title="Benchmark report" if report.is_benchmark else "Timing report",
        place=conditions.place(report.origin),
        headline=headline(table, gate, has_a_tree=calls is not None),
        gate=gate.lines(),
        conditions=[_conditions(report)],
        steps=steps.grid(report.steps),
        tree=calls,
        table=table.table(),
        tree_comes_last=table.requests is not None,
        tails=tail.views(report, table.names),
        about_rows=[f"{label}: {text}" for label, text in parts.items() if text],
        legend=_legend(table) if table.rows else Legend(),
        background=explanations.of_law(report.law, report.sole_request) if report.law else "",
        notices=_notices(table, spellings),
        page_parts=functools.partial(_page_parts, table, charts),
    )


def _page_parts(table: ReportTable, charts: Callable[[], ChartData]) -> PageParts:
    """The charts' modules are loaded only for a page."""
    parts: PageParts = import_safely("timingkit.rendering.documents.report_page").page_parts(table, charts())
    return parts


def _conditions(report: Summary) -> Conditions:
    users = ""
    if report.steps:
        users = f"up to {conditions.users(max(step.load for step in report.steps))}"
    elif report.law:
        users = conditions.users(report.law.users)
    count, failed = _counts(report)
    whole = conditions.of_origin(report.origin, users, f"{count}, {failed}" if failed else count)
    return whole._replace(beside_failures=conditions.of_origin(report.origin, users, count).parts)


def _counts(report: Summary) -> tuple[str, str]:
    """Say how many events there were, and how many failed if that is known."""
    if report.is_benchmark and len(report.operations) > 1:
        return count_of(len(report.operations), "benchmark"), ""
    requests = [each for name, each in report.operations.items() if report.profiles[name].is_request]
    counted = requests or list(report.operations.values())
    total = sum(each.count for each in counted)
    if not total:
        return "", ""
    if report.is_benchmark:
        return count_of(total, "value"), ""
    count = count_of(total, "request" if requests else "event")
    if not all(report.profiles[each.name].has_outcomes for each in counted):
        return count, ""
    failed = sum(each.failed for each in counted)
    return count, f"{cells.share_failed(failed / total)} failed" if failed else "none failed"


def _legend(table: ReportTable) -> Legend:
    report = table.report
    if any(profile.runs > 1 for profile in report.profiles.values()):
        brief_scope = ", across runs"
        scope = "Intervals cover run-to-run noise."
        scope += " The users' figures are the last run's." if report.law else ""
    elif report.is_steady:
        brief_scope = ", for a steady run"
        scope = "Intervals take this run to be steady. A longer one, or another, may differ by more."
    else:
        brief_scope = "; another launch may differ by more"
        scope = "Intervals say where a longer run would land. Another launch may differ by more."
    has_sums = any(each.summed_mean is not None for each in report.profiles.values())
    caption = "Very frequent calls were only added up, and so have no percentiles." if has_sums else ""
    caption = " ".join(filter(None, [caption, _why_rates_differ(table)]))
    return Legend(percent(report.confidence_level, 6), brief_scope, scope, caption, _left_out(report))


def _why_rates_differ(table: ReportTable) -> str:
    rates = sorted(
        (table.operation(row).count, cell.number) for row in table.rows if (cell := table.cell(row, THROUGHPUT))
    )
    for (count, rate), (next_count, next_rate) in itertools.pairwise(rates):
        if math.isclose(count, next_count, rel_tol=LIKE_COUNTS) and not math.isclose(
            rate, next_rate, rel_tol=2 * LIKE_COUNTS
        ):
            return "Each throughput covers only the time in which its operation ran."
    return ""


def _left_out(report: Summary) -> str:
    kinds = {"warm-up": catalogue.WARMUP, "ramps": catalogue.RAMP}
    cuts = [name for name, entry in kinds.items() if has_code(report.findings, entry)]
    if not cuts:
        return ""
    left_out = sum(report.profiles[name].left_out for name in report.operations)
    share = left_out / max(sum(each.count for each in report.operations.values()), 1)
    return f"The figures leave out the {listing(cuts)} ({percent(share)} of the events)."


def _notices(table: ReportTable, spellings: Spellings) -> Notices:
    """The operations that had some failures share one notice."""
    report = table.report
    writer = NoticeWriter(spellings, table.names)
    failing = list(filter(_is_of_some_failures, report.findings))
    notices = writer.sorted_out([each for each in report.findings if not _is_of_some_failures(each)])
    main = list(notices.main)
    rest = list(notices.rest)
    if failing:
        operations = [report.operations[str(each.operation)] for each in failing]
        next_step = failing[0].worded(spellings).next_step if failing[0].severity == "warning" else ""
        main.append(Notice(failing[0].severity, "", _failures(operations, table.names), next_step))
        main.sort(key=lambda each: SEVERITIES.index(each.severity))
    if len(failing) > _MOST_FAILING:
        rest = writer.in_full(failing) + rest
    return Notices(main, rest, writer.in_full(report.findings), advice=run_longer.advice(table, spellings))


def _is_of_some_failures(finding: CodedFinding) -> bool:
    return finding.entry in (catalogue.FEW_FAILED, catalogue.MANY_FAILED)


def _failures(operations: Sequence[Operation], names: Mapping[str, str]) -> str:
    ranked = sorted(operations, key=lambda each: -each.failed)
    parts = [f"{names[each.name]}: {each.failed:,} failed{_causes(each)}." for each in ranked[:_MOST_FAILING]]
    if rest := ranked[_MOST_FAILING:]:
        parts.append(f"{sum(each.failed for each in rest):,} more failed in {count_of(len(rest), 'other operation')}.")
    return " ".join(parts)


def _causes(operation: Operation) -> str:
    named = [(cause[:_LONGEST_CAUSE], count) for cause, count in operation.failures.items() if cause != NO_CAUSE]
    if not named:
        return ""
    if len(operation.failures) == 1:
        return f", with {named[0][0]}"
    return f", with {listing([f'{cause} ({count:,})' for cause, count in named], _MOST_CAUSES)}"


def _data(report: Summary, spellings: Spellings) -> dict[str, Any]:
    law = report.law
    return {
        "schema": data.SCHEMA,
        **WordedGate(report.judgements, of_a_figure, spellings).data(),
        "confidence_level": report.confidence_level,
        "operations": list(report.operations.values()),
        "law": law and vars(law) | {"findings": all_worded(law.findings, spellings), "c_r": law.c_r, "c_x": law.c_x},
        "source": report.origin.source or None,
        "machine": report.origin.machine,
        "tree": report.tree,
        "steps": report.steps,
        "against_fastest": against_fastest(report),
        "all_requests": report.all_requests,
        "findings": all_worded(report.findings, spellings),
        **data.of_benchmarks(report.details),
    }


def _frame(report: Summary) -> pd.DataFrame:
    operations = list(report.operations.values())
    columns = data.plain_columns(operations, ("count", "failed"))
    columns |= data.estimate_columns(operations, [each.name for each in STATISTICS])
    columns |= data.plain_columns(operations, ("total", "self_time", "share", "max"))
    for statistic in report.percentiles:
        columns |= data.columns_of_estimates(statistic.name, [figure_of(each, statistic) for each in operations])
    return data.frame_by_name(report.operations, columns)
