"""The opening answer: its colour, its first sentence, and how far the figures can be trusted."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from timingkit.analysis.results import Changes, Summary
from timingkit.findings import catalogue
from timingkit.model.words import duration, percent
from timingkit.rendering import cells, change_rows, figures, problems, tree_rows, verdicts
from timingkit.rendering.figures import Line, Table
from timingkit.rendering.measured import share_failed
from timingkit.rendering.names import ShortNames, some_of

Tone = Literal["problem", "warning", "good"]
TONES_WORST_FIRST: tuple[Tone, ...] = ("problem", "warning", "good")
# by judgement
_FEW_FAILED = 0.2
_FEW_CHECKS = 3


class Headline(NamedTuple):
    """`caution` must be read with `text`. `comfort` says what can be trusted, where there is room for that."""

    tone: Tone
    text: str
    caution: str = ""
    comfort: str = ""


def of_result(result: Summary | Changes) -> Headline:
    return of_report(result, figures.table(result)) if isinstance(result, Summary) else of_comparison(result)


def of_report(report: Summary, table: Table) -> Headline:
    """It is green only if the figures, the findings and the gate all are."""
    trouble = problems.in_brief(report.findings, ShortNames(report.operations))
    if trouble and not _are_problems_minor(report):
        caution = "Read the problems below before using the figures."
        return _with_gate(Headline("problem", trouble, caution), report, is_kept=True)
    if trouble:
        return _with_gate(Headline("problem", _answer(report, table), trouble), report)
    if not any(line.row.operation.count for line in table.lines) and not tree_rows.is_shown(report):
        return _with_gate(Headline("warning", "There is nothing to report."), report)
    caution, comfort = _trust(table.all_lines)
    if skewed := [
        table.names[str(each.operation)] for each in report.findings if each.code == catalogue.FAILURES_SKEW.code
    ]:
        caution = f"{caution} Failures skew the figures{f' of {some_of(skewed)}' * (len(table.lines) > 1)}.".strip()
    is_unsure = caution or any(
        finding.severity == "warning" for finding in report.findings if not _is_moot(finding.code, report)
    )
    return _with_gate(Headline("warning" if is_unsure else "good", _answer(report, table), caution, comfort), report)


def of_comparison(comparison: Changes) -> Headline:
    # One run a side is the usual case, so its warning would leave no page green.
    warned = any(f.severity == "warning" and f.code != catalogue.SINGLE_RUNS.code for f in comparison.findings)
    unsure = warned or comparison.verdict == "inconclusive"
    trouble = problems.in_brief(comparison.findings, ShortNames(comparison.operations))
    tone: Tone = "problem" if trouble or comparison.verdict == "slower" else "warning" if unsure else "good"
    return _with_gate(Headline(tone, change_rows.headline(comparison), trouble), comparison, is_kept=True)


def _are_problems_minor(report: Summary) -> bool:
    """Whether they are only of operations that mostly failed, and those are few among the requests."""
    found = [each for each in report.findings if each.severity == "problem"]
    if not report.all_requests or any(each.code != catalogue.ALL_FAILED.code for each in found):
        return False
    return report.all_requests.operation.failed < _FEW_FAILED * report.all_requests.operation.count


def _is_moot(code: str, report: Summary) -> bool:
    """The table has no percentiles of averages, unless they were asked for."""
    return code == catalogue.AVERAGED_VALUES.code and not report.percentiles


def _with_gate(opening: Headline, result: Summary | Changes, is_kept: bool = False) -> Headline:
    """The gate leads. `is_kept` says that the other answer still matters."""
    if not result.judgements:
        return opening
    tone: Tone
    if result.outcome == "fail":
        tone = "problem"
        text = "The gate failed."
    elif result.outcome == "not enough data":
        tone = "warning"
        text = "The gate did not pass."
    elif any(judgement.excused for judgement in result.judgements):
        tone = "warning"
        text = "The gate passed, but only because it is lenient."
    else:
        tone = "good"
        text = "The gate passed."
    text += f" {verdicts.tally(result)}" * (len(result.judgements) > _FEW_CHECKS)
    caution = f"{opening.text} {opening.caution}".strip() if is_kept else opening.caution
    return Headline(min(tone, opening.tone, key=TONES_WORST_FIRST.index), text, caution, opening.comfort)


def _trust(lines: list[Line]) -> tuple[str, str]:
    if not lines:
        return "", "Each part ran once, so another launch may differ."
    trusted = sum("mean" in line.cells and line.cells["mean"].reliable for line in lines)
    if not trusted:
        return f"{'The mean is not' if len(lines) == 1 else 'No mean is'} reliable.", ""
    if trusted < len(lines):
        doubted = [line.name for line in lines if not ("mean" in line.cells and line.cells["mean"].reliable)]
        if len(doubted) == 1:
            return f"The mean of {doubted[0]} is not reliable.", ""
        return f"{len(doubted):,} of the {len(lines):,} means are not reliable.", ""
    if all(cell.reliable for line in lines for cell in line.cells.values()):
        return "", "Every figure is reliable to within its interval."
    return "", f"{'Every' if trusted > 1 else 'The'} mean is reliable. The figures marked ! are not."


def _answer(report: Summary, table: Table) -> str:
    timed = [line for line in table.lines if "mean" in line.cells]
    requests = [line for line in timed if line.row.tally.are_requests]
    if (line := table.overall or (requests[0] if len(requests) == 1 else None)) and "mean" in line.cells:
        return _of_requests(line)
    text = _of_suite(report, table) if report.against_fastest else _of_the_tree(report) or _of_means(timed)
    failed, count = (sum(getattr(each, field) for each in report.operations.values()) for field in ("failed", "count"))
    return f"{text} {share_failed(failed, count)} failed." if failed else text


def _of_the_tree(report: Summary) -> str:
    if not (tree_rows.is_shown(report) and (whole := sum(each.self_time for each in report.operations.values()))):
        return ""
    dearest = max(report.operations.values(), key=lambda each: each.self_time)
    return f"The most time went to {dearest.name} itself: {percent(dearest.self_time / whole)} of {duration(whole)}."


def _of_means(lines: list[Line]) -> str:
    if not lines:
        return "No duration is left to estimate from."
    *others, highest = sorted(lines, key=lambda each: each.cells["mean"].number)
    mean = highest.cells["mean"]
    if not others:
        return f"{highest.name} took {cells.with_interval(mean)} on average."
    if highest.row.operation.mean.low > max(each.row.operation.mean.high for each in others):
        return f"{highest.name} has the highest mean: {cells.with_interval(mean)}."
    return f"The means range from {others[0].cells['mean'].value} to {mean.value}."


def _of_requests(line: Line) -> str:
    p95 = line.cells.get("p95")
    errors = line.row.operation.error_rate
    if p95 and p95.reliable and p95.margin.startswith("±"):
        text = f"95% of requests took at most {cells.with_interval(p95)}"
    else:
        text = f"Requests took {cells.with_interval(line.cells['mean'])} on average"
    return f"{text}, and {share_failed(errors.value, 1)} failed." if errors.value > 0 else f"{text}."


def _of_suite(report: Summary, table: Table) -> str:
    (fastest, _), *others = report.against_fastest.items()
    name = table.names[fastest]
    mean = cells.of_statistic(report.operations[fastest].mean, "mean").value
    if all(math.isinf(ratio.high) for _, ratio in others):
        return f"{name} has the lowest mean, {mean}, but there are too few values to rank them for sure."
    if close := [table.names[other] for other, ratio in others if ratio.low <= 1]:
        rivals = close[0] if len(close) == 1 else f"{len(close):,} others"
        return f"{name} has the lowest mean, {mean}, but the data cannot tell it from {rivals}."
    slowest = "The other" if len(others) == 1 else "The slowest"
    times = cells.of_multiple(others[-1][1]).value.removesuffix("×")
    return f"{name} is the fastest, at {mean}. {slowest} takes {times} times as long."
