"""Markdown, for pull requests and wikis."""

from __future__ import annotations

import re
from collections.abc import Sequence

from timingkit.analysis.results import Changes, Summary
from timingkit.model.finding import Finding
from timingkit.model.words import percent
from timingkit.rendering import cells, step_rows, summaries, tree_rows, verdicts
from timingkit.rendering.escaping import printable

_MOST_BRANCHES = 100


def render(result: Summary | Changes) -> str:
    sections = _report(result) if isinstance(result, Summary) else _comparison(result)
    gate = [f"**{label}:** {escaped(reason)}" for label, reason in verdicts.lines(result)]
    return "\n\n".join(filter(None, [*gate, *sections, findings(result.findings)])) + "\n"


def findings(found: Sequence[Finding]) -> str:
    return "\n".join(
        f"- **{finding.severity.capitalize()}.** "
        + escaped(f"{subject}{': ' if subject else ''}{finding.message} {finding.next_step}")
        for subject, finding in cells.grouped(found)
    )


def escaped(text: str) -> str:
    """Nothing in it can become markup, a link, a mention or a formula."""
    text = re.sub(r"[\\`*_\[\]|~$#!]|(?<=www)\.|:(?=\S)", r"\\\g<0>", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("@", "&#64;")


def _text(cell: cells.Cell) -> str:
    return cell.value + (f" ({cell.interval})" if cell.interval else "") + ("" if cell.reliable else " **!**")


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows] if rows else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _tree(report: Summary) -> list[str]:
    rows, legend = tree_rows.rows(report, _MOST_BRANCHES)
    named = [["&emsp;" * row.depth + escaped(row.branch.name), *row.cells] for row in rows]
    return [table([tree_rows.TITLE.lower(), *tree_rows.HEADINGS], named), legend]


def _report(report: Summary) -> list[str]:
    if not tree_rows.sampled(report):
        return _tree(report)
    rows = [
        [
            escaped(name),
            f"{each.count:,}",
            "unknown" if report.tallies[name].failed is None else f"{each.failed:,}",
            *map(_text, cells.of_operation(each)),
        ]
        for name, each in tree_rows.sampled(report).items()
    ]
    headings, *steps = step_rows.table(report.steps) or [[]]
    level = percent(report.confidence_level, 6)
    legend = f"In brackets is each value's {level} interval. **!** marks one that is not reliable."
    return [
        table(headings, steps),
        *_tree(report),
        table(["operation", "count", "failed", *cells.HEADINGS.values()], rows),
        f"{legend} {summaries.scope(report)}",
        *(
            f"At {escaped(name)}: {summaries.of_parts(each)}"
            for name, each in report.operations.items()
            if summaries.of_parts(each)
        ),
        summaries.of_law(report.law, report.sole_request) if report.law else "",
    ]


def _comparison(comparison: Changes) -> list[str]:
    rows = [
        [
            escaped(summaries.title(comparison, name)),
            *cells.of_sides(change, comparison.statistic, bool(comparison.pairing)),
            _text(cells.of_ratio(change.ratio)),
            change.verdict,
        ]
        for name, change in comparison.operations.items()
    ]
    changes = table(["operation", *summaries.side_headings(comparison), "change", "verdict"], rows)
    answer = [f"**{escaped(summaries.headline(comparison))}**", *map(escaped, summaries.of_changes(comparison))]
    return [" ".join([*answer, summaries.basis(comparison)]), changes]
