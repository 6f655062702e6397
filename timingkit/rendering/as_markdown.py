"""Markdown, for pull requests and wikis."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from timingkit.analysis.results import Changes, Summary
from timingkit.model.words import percent
from timingkit.rendering import (
    cells,
    change_rows,
    figures,
    headline,
    measured,
    remarks,
    step_rows,
    summaries,
    tree_rows,
    verdicts,
)
from timingkit.rendering.escaping import printable
from timingkit.rendering.names import ShortNames
from timingkit.rendering.remarks import Remark, Remarks

_MOST_BRANCHES = 100


def render(result: Summary | Changes, verbose: bool = False) -> str:
    return sections(_report(result, verbose) if isinstance(result, Summary) else _comparison(result, verbose))


def sections(parts: Iterable[str]) -> str:
    return "\n\n".join(filter(None, parts)) + "\n"


def findings(found: Remarks, verbose: bool) -> list[str]:
    """The rest are folded away, which GitHub and GitLab both understand."""
    rest = _listed(found.rest)
    if rest and not verbose:
        rest = f"<details><summary>More findings ({len(found.rest):,})</summary>\n\n{rest}\n\n</details>"
    return [_listed(found.main), escaped(found.advice), rest]


def _listed(found: Sequence[Remark]) -> str:
    return "\n".join(f"- **{each.severity.capitalize()}.** {escaped(str(each))}" for each in found)


def escaped(text: str) -> str:
    """Nothing in it can become markup, a link, a mention or a formula."""
    text = re.sub(r"[\\`*_\[\]|~$#!]|(?<=www)\.|:(?=\S)", r"\\\g<0>", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("@", "&#64;")


def paragraph(text: str) -> str:
    """Also where it begins with a user's text, which could open a list or a block of code."""
    return re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", escaped(text.strip()))


def _text(cell: cells.Cell | None) -> str:
    return cells.with_interval(cell) + ("" if cell.reliable else " **!**") if cell else ""


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows] if rows else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _verdict(result: Summary | Changes, opening: headline.Headline) -> list[str]:
    gate = [f"**{label}:** {escaped(reason)}" for label, reason in verdicts.lines(result)]
    if gate:
        return [*gate, paragraph(opening.caution)]
    return [f"**{escaped(opening.text.strip())}** {escaped(opening.caution)}".rstrip()]


def _tree(report: Summary) -> list[str]:
    rows, legend = tree_rows.rows(report, _MOST_BRANCHES)
    named = [["&emsp;" * row.depth + escaped(row.branch.name), *row.cells] for row in rows]
    return [table([tree_rows.TITLE.lower(), *tree_rows.HEADINGS], named), legend]


def _report(report: Summary, verbose: bool) -> list[str]:
    shown = figures.table(report)
    rows = [[escaped(line.name), *(_text(line.cells.get(key)) for key in shown.headings)] for line in shown.all_lines]
    headings, *steps = step_rows.table(report.steps) or [[]]
    found = remarks.of_report(report, shown)
    level = percent(report.confidence_level, 6)
    legend = f"In brackets is each value's {level} interval. **!** marks one that is not reliable."
    return [
        *_verdict(report, headline.of_report(report, shown)),
        paragraph(measured.SEPARATOR.join(measured.of_report(report))),
        table(headings, steps),
        *_tree(report),
        escaped(shown.names.note),
        table([shown.noun, *shown.headings.values()], rows),
        f"{legend} {summaries.scope(report)} {found.left_out}".rstrip() if rows else "",
        *map(paragraph, summaries.of_all_parts(shown, verbose)),
        summaries.of_law(report.law, report.sole_request) if report.law and verbose else "",
        *findings(found, verbose),
    ]


def _comparison(comparison: Changes, verbose: bool) -> list[str]:
    rows = [
        [escaped(row.name), *row.sides, _text(row.ratio), row.change.verdict] for row in change_rows.rows(comparison)
    ]
    sides = measured.of_comparison(comparison)
    return [
        *_verdict(comparison, headline.of_comparison(comparison)),
        paragraph(" ".join(change_rows.clear_changes(comparison))),
        *(paragraph(f"{label}{': ' * bool(label)}{measured.SEPARATOR.join(parts)}") for label, parts in sides),
        escaped(ShortNames(comparison.operations).note),
        table(["operation", *change_rows.side_headings(comparison), "change", "verdict"], rows),
        escaped(change_rows.basis(comparison)),
        *findings(remarks.of_comparison(comparison), verbose),
    ]
