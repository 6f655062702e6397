"""Markdown, for pull requests and wikis."""

from __future__ import annotations

import re
from collections.abc import Sequence

from timingkit._words import percent, printable
from timingkit.reporting import cells
from timingkit.reporting.comparison import Comparison
from timingkit.reporting.report import Report


def render(result: Report | Comparison) -> str:
    sections = _report(result) if isinstance(result, Report) else _comparison(result)
    findings = [
        f"- **{finding.severity.capitalize()}.** "
        + _escaped(f"{subject}{': ' if subject else ''}{finding.message} {finding.next_step}")
        for subject, finding in cells.grouped(result.findings)
    ]
    return "\n\n".join(filter(None, [*sections, "\n".join(findings)])) + "\n"


def _escaped(text: str) -> str:
    """Nothing in it can become markup, a link, a mention or a formula."""
    text = re.sub(r"[\\`*_\[\]|~$#!]|(?<=www)\.|:(?=\S)", r"\\\g<0>", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("@", "&#64;")


def _text(cell: cells.Cell) -> str:
    return cell.value + (f" ({cell.interval})" if cell.interval else "") + ("" if cell.reliable else " **!**")


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows] if rows else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _report(report: Report) -> list[str]:
    if not report:
        return []
    failed = report._provenance.failures_known
    rows = [
        [
            _escaped(name),
            f"{each.count:,}",
            f"{each.failed:,}" if failed else "unknown",
            *map(_text, cells.of_operation(each)),
        ]
        for name, each in report.items()
    ]
    level = percent(report.confidence_level, 6)
    return [
        _table(["operation", "count", "failed", *cells.HEADINGS.values()], rows),
        f"In brackets is each value's {level} interval. **!** marks one that is not reliable. {cells.scope(report)}",
        *(f"At {_escaped(name)}: {cells.station_summary(each)}" for name, each in report.items() if each.station),
        report.law._summary() if report.law else "",
    ]


def _comparison(comparison: Comparison) -> list[str]:
    rows = [
        [
            _escaped(name),
            *(cells.of_statistic(side, comparison.statistic).value for side in (change.before, change.after)),
            _text(cells.of_ratio(change.ratio)),
            change.verdict,
        ]
        for name, change in comparison.items()
    ]
    table = _table(["operation", "before", "after", "change", "verdict"], rows)
    return [f"**{cells.headline(comparison)}** {cells.basis(comparison)}", table]
