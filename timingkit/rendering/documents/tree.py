"""The tree of calls as rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from timingkit.analysis.calls.tree import Branch
from timingkit.analysis.report.summary import Summary
from timingkit.model.formatting import duration, significant, unit_for
from timingkit.rendering.document import Tree, TreeRow

_AT_ONCE = 1.05  # Callees that add up to more than this many times their caller are worth a word.


def of_report(report: Summary) -> Tree | None:
    """There is none where it would only repeat the table."""
    profiles = report.profiles.values()
    is_program = report.origin.source == "timingkit" and not any(each.is_request for each in profiles)
    is_nested = any(branch.children for branch in report.tree)
    is_of_use = is_nested or (is_program and len(report.tree) > 1) or any(each.ran_once for each in profiles)
    if not (is_of_use and report.tree):
        return None
    branches, rows = zip(*_walk(report.tree, depth=0, before=0.0), strict=True)
    headings = ["total", "share", "self", "calls"]
    if report.is_traced:
        headings.append("recorder")
        rows = tuple(row._replace(cells=[*row.cells, _cost(x)]) for x, row in zip(branches, rows, strict=True))
    return Tree("Where the time went", headings, rows, " ".join(_legend(branches)), report.is_traced)


def _cost(branch: Branch) -> str:
    return f"{min(branch.recorder_cost / branch.total, 1):.0%}" if branch.total else ""


def _walk(branches: Sequence[Branch], depth: int, before: float) -> Iterator[tuple[Branch, TreeRow]]:
    for branch in branches:
        self_share = max(branch.share - sum(each.share for each in branch.children), 0.0) if branch.count else 0.0
        begin = min(before, 1 - branch.share)
        yield branch, TreeRow(depth, branch.name, _cells(branch), branch.share, begin, self_share)
        yield from _walk(branch.children, depth + 1, begin + self_share)
        before += branch.share


def _has_limits(branch: Branch) -> bool:
    """Limits that would be printed alike say nothing."""
    return len(set(map(duration, branch.total_interval or ()))) > 1


def _cells(branch: Branch) -> list[str]:
    total = duration(branch.total)
    if _has_limits(branch) and branch.total_interval:
        low, high = branch.total_interval
        scale, unit = unit_for(branch.total or high)
        total = f"{significant(branch.total / scale)} {unit} ({significant(low / scale)}-{significant(high / scale)})"
    share = f"{branch.share:.0%}" if branch.share >= 0.0995 else f"{branch.share:.1%}"
    if not branch.count:
        return [total, share, "", ""]
    return [total, share, duration(branch.self_time), f"{branch.count:,}"]


def _legend(branches: Sequence[Branch]) -> Iterator[str]:
    if any(branch.children for branch in branches):
        yield "Self time is what no nested call took."
    if any(sum(each.total for each in branch.children) > _AT_ONCE * branch.total for branch in branches):
        yield "Calls that ran at once, or within one another, each count, so they can add up to more than their caller."
    if any(not branch.count for branch in branches):
        yield "A caller with no count is still running, or was left out."
    if any(branch.recorder_cost for branch in branches):
        yield '"Recorder" is about how much of the total is the cost of timing.'
    if any(map(_has_limits, branches)):
        yield "The brackets allow for the clock's tick."
