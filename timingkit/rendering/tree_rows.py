"""The tree of calls as rows, for every format."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from timingkit.analysis.call_tree import Branch
from timingkit.analysis.results import Summary
from timingkit.model.words import duration, significant, unit_for

TITLE = "Where the time went"
HEADINGS = ("total", "share", "self", "calls")
_AT_ONCE = 1.05  # by judgement: children that add up to more than this of their caller are worth a word


class Row(NamedTuple):
    """`left` is the share of the time that lies before it in a drawing, and `own` the share that is its self time."""

    depth: int
    branch: Branch
    left: float
    own: float

    @property
    def cells(self) -> list[str]:
        branch = self.branch
        share = 100 * self.branch.share
        total = duration(branch.total)
        if branch.total_interval:
            scale, unit = unit_for(branch.total or branch.total_interval[1])
            value, low, high = (significant(each / scale) for each in (branch.total, *branch.total_interval))
            total = f"{value} {unit} ({low}-{high})"
        own, calls = (duration(branch.self_time), f"{branch.count:,}") if branch.count else ("", "")
        return [total, f"{share:.0f}%" if share >= 9.95 else f"{share:.1f}%", own, calls]


def is_shown(report: Summary) -> bool:
    """Not where it would only repeat the table."""
    tallies = report.tallies.values()
    is_program = report.origin.source == "timingkit" and not any(each.are_requests for each in tallies)
    is_nested = any(branch.children for branch in report.tree)
    return is_nested or (is_program and len(report.tree) > 1) or any(each.ran_once for each in tallies)


def rows(report: Summary, most: int | None) -> tuple[list[Row], str]:
    """The dearest, with a legend."""
    if not is_shown(report):
        return [], ""
    everything = list(_walk(report.tree, 0, 0.0))
    # A caller's share is never below its callee's, so the chosen keep their callers.
    chosen = sorted(range(len(everything)), key=lambda n: (-everything[n].branch.share, everything[n].depth))[:most]
    shown = [everything[n] for n in sorted(chosen)]
    legend = ["Self time is what no nested call took."] if any(row.depth for row in everything) else []
    if any(sum(each.total for each in row.branch.children) > _AT_ONCE * row.branch.total for row in shown):
        legend.append("Calls that ran at once each count, so they can add up to more than their caller.")
    if any(not row.branch.count for row in shown):
        legend.append("A caller with no count is still running, or was left out.")
    if any(row.branch.total_interval for row in shown):
        legend.append("The brackets allow for the clock's tick.")
    if len(shown) < len(everything):
        legend.append(f"{len(everything) - len(shown):,} cheaper rows are in the JSON.")
    return shown, " ".join(legend)


def _walk(branches: Sequence[Branch], depth: int, left: float) -> Iterator[Row]:
    for branch in branches:
        own = max(branch.share - sum(each.share for each in branch.children), 0.0) if branch.count else 0.0
        yield Row(depth, branch, min(left, 1 - branch.share), own)
        yield from _walk(branch.children, depth + 1, min(left, 1 - branch.share) + own)
        left += branch.share
