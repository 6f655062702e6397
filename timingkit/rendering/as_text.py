"""Plain text for a terminal or a pipe, at 80 columns."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from rich.cells import cell_len, chop_cells

from timingkit.analysis.results import Changes, Summary
from timingkit.model.finding import Finding
from timingkit.model.words import percent
from timingkit.rendering import cells, step_rows, summaries, tree_rows, verdicts
from timingkit.rendering.escaping import printable

WIDTH = 80
_MOST_FINDINGS, _MOST_BRANCHES, _DEEPEST = 30, 40, 12
_GAP = 2


def render(result: Summary | Changes) -> str:
    return sections([verdict(result), *(_report(result) if isinstance(result, Summary) else _comparison(result))])


def sections(parts: Sequence[Sequence[str]]) -> str:
    return "\n\n".join("\n".join(line.rstrip() for line in lines) for lines in parts if lines) + "\n"


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """To the right."""
    widths = [max(map(len, column)) + _GAP for column in zip(*table, strict=True)]
    return ["".join(map(str.rjust, row, widths)) for row in table]


def verdict(result: Summary | Changes) -> list[str]:
    return [line for label, reason in verdicts.lines(result) for line in wrapped(f"{label}: {reason}", rest="  ")]


def wrapped(text: str, first: str = "", rest: str = "") -> list[str]:
    lines = textwrap.wrap(printable(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)
    return [part for line in lines for part in (chop_cells(line, WIDTH) if cell_len(line) > WIDTH else [line])]


def _report(report: Summary) -> list[list[str]]:
    if not (operations := tree_rows.sampled(report)):
        return [_tree(report), findings(report.findings)]
    rows = {name: cells.of_operation(operation) for name, operation in operations.items()}
    headings = list(cells.HEADINGS.values())
    values = {name: [_marked(cell) for cell in row] for name, row in rows.items()}
    intervals = {name: [cell.interval for cell in row] for name, row in rows.items()}
    widths = [max(map(len, column)) for column in zip(headings, *values.values(), *intervals.values(), strict=True)]
    fits = sum(widths) + _GAP * len(widths) <= WIDTH
    parts = [aligned(step_rows.table(report.steps)), _tree(report)]
    for columns in [slice(0, 6)] if fits else [slice(0, 3), slice(3, 6)]:
        gap = min(4, (WIDTH - _GAP - sum(widths[columns])) // (len(widths[columns]) - 1))
        lines = [_aligned(headings[columns], widths[columns], gap)]
        for name, operation in operations.items():
            lines += wrapped(f"{name}: {cells.counts(report.tallies[name])}", rest="    ")
            lines += [_aligned(part[name][columns], widths[columns], gap) for part in (values, intervals)]
            lines += wrapped(summaries.of_parts(operation), "  ", "  ") if columns.start == 0 else []
        parts.append(lines)
    legend = f"Under each value is its {percent(report.confidence_level, 6)} interval."
    if not all(cell.reliable for row in rows.values() for cell in row):
        legend += " ! marks one that is not reliable."
    law = wrapped(summaries.of_law(report.law, report.sole_request)) if report.law else []
    return [*parts, wrapped(legend) + wrapped(summaries.scope(report)), law, findings(report.findings)]


def _tree(report: Summary) -> list[str]:
    rows, legend = tree_rows.rows(report, _MOST_BRANCHES)
    if not rows:
        return []
    heading, *figures = (line + " " * _GAP for line in aligned([tree_rows.HEADINGS, *(row.cells for row in rows)]))
    lines = [tree_rows.TITLE, heading]
    for row, text in zip(rows, figures, strict=True):
        text += "  " * min(row.depth, _DEEPEST, (WIDTH - len(text)) // 4)
        lines += wrapped(row.branch.name, text, " " * len(text))
    return lines + wrapped(legend)


def _marked(cell: cells.Cell) -> str:
    return cell.value if cell.reliable else f"{cell.value} !"


def _aligned(texts: Sequence[str], widths: Sequence[int], gap: int) -> str:
    return " " * _GAP + (" " * gap).join(text.ljust(width) for text, width in zip(texts, widths, strict=True))


def _comparison(comparison: Changes) -> list[list[str]]:
    rows = {}
    for name, change in comparison.operations.items():
        sides = cells.of_sides(change, comparison.statistic, bool(comparison.pairing))
        ratio = cells.of_ratio(change.ratio)
        rows[name] = [change.verdict, *sides, _marked(ratio), ratio.interval]
    headings = ["verdict", *summaries.side_headings(comparison), "change", "interval"]
    widths = [max(map(len, column)) for column in zip(headings, *rows.values(), strict=True)]
    lines = [_aligned(headings, widths, 3)] if rows else []
    for name, row in rows.items():
        lines += [*wrapped(summaries.title(comparison, name)), _aligned(row, widths, 3)]
    legend = wrapped(summaries.basis(comparison)) if rows or not comparison.pairing else []
    if any(row[3].endswith("!") for row in rows.values()):
        legend.append("! marks thin data, for which the interval was widened.")
    answer = [
        line for text in (summaries.headline(comparison), *summaries.of_changes(comparison)) for line in wrapped(text)
    ]
    return [answer, lines, legend, findings(comparison.findings)]


def findings(found: Sequence[Finding]) -> list[str]:
    groups, lines = cells.grouped(found), []
    for subject, finding in groups[:_MOST_FINDINGS]:
        text = f"{subject}{': ' if subject else ''}{finding.message} {finding.next_step}"
        lines += wrapped(text, finding.severity.capitalize().ljust(9), " " * 9)
    if len(groups) > _MOST_FINDINGS:
        lines += wrapped(f"{len(groups) - _MOST_FINDINGS:,} more findings are in the HTML, Markdown and JSON formats.")
    return lines
