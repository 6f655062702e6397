"""Plain text for a terminal or a pipe: the verdict, what was measured, the table, and what changes a decision."""

from __future__ import annotations

from collections.abc import Sequence

from rich.cells import cell_len

from timingkit.analysis.results import Changes, Summary
from timingkit.model.words import percent
from timingkit.rendering import (
    change_rows,
    figures,
    headline,
    measured,
    names,
    remarks,
    step_rows,
    summaries,
    text_layout,
    tree_rows,
    verdicts,
)
from timingkit.rendering.cells import Cell
from timingkit.rendering.escaping import printable
from timingkit.rendering.remarks import Remark, Remarks
from timingkit.rendering.text_layout import GAP, Column, aligned, sections, wrapped

_MOST_REMARKS = 12
_MOST_BRANCHES = 40
_DEEPEST = 12
_SHORT_HEADINGS = {"throughput": "per s"}
_EMPTY = Cell("", "")


def render(result: Summary | Changes, verbose: bool = False) -> str:
    return sections(_report(result, verbose) if isinstance(result, Summary) else _comparison(result, verbose))


def gate(result: Summary | Changes) -> list[str]:
    return [line for label, reason in verdicts.lines(result) for line in wrapped(f"{label}: {reason}", rest="  ")]


def _verdict(result: Summary | Changes, opening: headline.Headline) -> list[str]:
    if result.judgements:
        return gate(result) + wrapped(opening.caution)
    return wrapped(f"{opening.text} {opening.caution}".strip())


def what_was_measured(parts: Sequence[str], label: str = "") -> list[str]:
    room = text_layout.width()
    first = f"{label}:".ljust(len("Before: ")) if label else ""
    texts = names.elided(list(map(printable, parts)), room - len(first) - len(measured.SEPARATOR))
    lines = text_layout.filled([each + measured.SEPARATOR for each in texts], room + 2, first, " " * len(first))
    return [line.removesuffix(measured.SEPARATOR.rstrip()) for line in lines]


def _report(report: Summary, verbose: bool) -> list[list[str]]:
    table = figures.table(report)
    found = remarks.of_report(report, table)
    columns = _fitting_columns(report, table, verbose) if table.lines else {}
    lines = wrapped(table.names.note)
    if columns:
        lines += text_layout.table(table.noun, [line.name for line in table.all_lines], list(columns.values()))
    is_marked = any(not cell.reliable for line in table.all_lines for key, cell in line.cells.items() if key in columns)
    marks = "! means not reliable." * is_marked
    level = percent(report.confidence_level, 6)
    parts = [
        _verdict(report, headline.of_report(report, table)),
        _measured(report, "error_rate" in columns),
        aligned(step_rows.table(report.steps)),
        _tree(report, verbose),
        lines,
        [line for text in summaries.of_all_parts(table, verbose) for line in wrapped(text, rest="  ")],
    ]
    if verbose:
        legend = f"Under each value is its {level} interval. {summaries.scope(report)} {marks}" * bool(columns)
        law = summaries.of_law(report.law, report.sole_request) if report.law else ""
        return [*parts, wrapped(legend), wrapped(law), listed(remarks.in_full(report.findings, table.names))]
    has_margins = any(each.strip(" !") for column in columns.values() for each in column.suffixes)
    legend = f"Intervals are {level}{summaries.brief_scope(report)}." * has_margins
    hidden = ", ".join(heading for key, heading in table.headings.items() if key not in columns)
    hidden = hidden or "intervals" * bool(columns and not legend)
    closing = wrapped(f"{marks} {found.advice}".strip())
    return [*parts, in_brief(found, False), closing + _closing([legend, found.left_out], found, hidden)]


def _measured(report: Summary, has_failures_column: bool) -> list[str]:
    lines = what_was_measured(measured.of_report(report))
    is_repeating = len(lines) > 1 and has_failures_column
    return what_was_measured(measured.of_report(report, with_failures=False)) if is_repeating else lines


def _closing(sentences: Sequence[str], found: Remarks, hidden: str = "") -> list[str]:
    found = found._replace(rest=found.main[_MOST_REMARKS:] + found.rest)
    return wrapped(" ".join(filter(None, [*sentences, remarks.pointer(found, hidden)])))


def in_brief(found: Remarks, with_pointer: bool = True) -> list[str]:
    return listed(found.main[:_MOST_REMARKS]) + (_closing([], found) if with_pointer else [])


def listed(found: Sequence[Remark]) -> list[str]:
    return [line for each in found for line in wrapped(str(each), each.severity.capitalize().ljust(9), " " * 9)]


def _fitting_columns(report: Summary, table: figures.Table, verbose: bool) -> dict[str, Column]:
    """To put more names beside their figures, the median makes way, and then the ± of the lesser columns."""
    lines = table.all_lines

    def column(key: str, has_margins: bool) -> Column:
        found = [line.cells.get(key, _EMPTY) for line in lines]
        # A benchmark seldom has values enough to be reliable, and its spread is then still worth seeing.
        margins = [each.margin * (has_margins and (each.reliable or report.is_benchmark)) for each in found]
        suffixes = [
            f"{margin}{'' if each.reliable else ' !'}".strip() for margin, each in zip(margins, found, strict=True)
        ]
        below = [each.interval for each in found] if verbose else []
        heading = table.headings[key] if has_margins or verbose else _SHORT_HEADINGS.get(key, table.headings[key])
        return Column(heading, [each.value for each in found], suffixes, below)

    def merit(columns: dict[str, Column]) -> tuple[bool, int]:
        room = text_layout.room_beside(list(columns.values()))
        return room >= 0, sum(cell_len(line.name) <= room for line in lines)

    choices = [{key: column(key, not verbose) for key in table.headings}]
    if not (verbose or report.percentiles):
        choices.append({key: each for key, each in choices[0].items() if key != "p50"})
    if not verbose:
        lesser = [key for key in choices[-1] if key not in ("mean", "relative", "p95")]
        choices.append(choices[-1] | {key: column(key, False) for key in lesser})
    best = max(choices, key=merit)
    bare = {key: column(key, False) for key in best}
    narrowest = {key: each for key, each in bare.items() if key != "throughput" or verbose}
    return next((each for each in (best, bare) if merit(each)[0]), narrowest)


def _tree(report: Summary, verbose: bool) -> list[str]:
    rows, legend = tree_rows.rows(report, None if verbose else _MOST_BRANCHES)
    if not rows:
        return []
    short = names.ShortNames(dict.fromkeys(row.branch.name for row in rows))
    room = text_layout.width()
    heading, *texts = (line[GAP:] + " " * GAP for line in aligned([tree_rows.HEADINGS, *(row.cells for row in rows)]))
    lines = [*wrapped(short.note), heading + tree_rows.TITLE.lower()]
    for row, text in zip(rows, texts, strict=True):
        text += "  " * min(row.depth, _DEEPEST, max(room - len(text), 0) // 4)
        lines += wrapped(short[row.branch.name], text, " " * len(text)) or [text]
    return lines + wrapped(legend)


def _comparison(comparison: Changes, verbose: bool) -> list[list[str]]:
    rows = change_rows.rows(comparison)
    short = names.ShortNames(comparison.operations)
    verdict = _verdict(comparison, headline.of_comparison(comparison))
    verdict += [line for text in change_rows.clear_changes(comparison) for line in wrapped(text, rest="  ")]
    sides = [line for label, parts in measured.of_comparison(comparison) for line in what_was_measured(parts, label)]
    columns = [
        Column("verdict", [row.change.verdict for row in rows]),
        *(Column(each, [row.sides[n] for row in rows]) for n, each in enumerate(change_rows.side_headings(comparison))),
        Column("change", [row.ratio.value for row in rows], ["" if row.ratio.reliable else "!" for row in rows]),
        Column("interval", [row.ratio.interval for row in rows]),
    ]
    lines = wrapped(short.note) + text_layout.table("operation", [row.name for row in rows], columns) if rows else []
    legend = [change_rows.basis(comparison)] if rows or not comparison.pairing else []
    legend += ["! marks thin data, for which the interval was widened."] * any(not row.ratio.reliable for row in rows)
    if verbose:
        return [verdict, sides, lines, wrapped(" ".join(legend)), listed(remarks.in_full(comparison.findings, short))]
    found = remarks.of_comparison(comparison)
    return [verdict, sides, lines, in_brief(found, False), _closing(legend, found)]
