"""Splits the duration of some calls among all that they called, counting only what they had to wait for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from timingkit.analysis.calls.events import Calls
from timingkit.analysis.links import Rows
from timingkit.estimators.checks import Floats

# Times that were read a moment apart, or rounded, differ by this share and these seconds.
_SLACK = 0.01
_SLACK_SECONDS = 2e-6


class Families(NamedTuple):
    """Each array has an entry for each of the chosen calls, and then for each call below them, a depth at a time."""

    row: Rows
    owner: Rows
    """This is the place of the chosen call that it is, or is below."""
    parent: Rows
    """This is the place of its caller's entry, or -1."""
    depth: Rows
    on_path: Floats
    """This share of its duration is on the critical path."""
    own: Floats
    """These are its seconds that no call on the path accounts for, whether or not they are on it."""
    unkept: Floats
    """These are its seconds in nested calls that have no event."""

    def less_the_callees(self, seconds: Floats) -> Floats:
        """Take from each entry's seconds those of its callees, as far as they are on the path."""
        below = self.parent >= 0
        above = self.on_path[self.parent[below]]
        credited = np.divide(self.on_path[below], above, out=np.zeros(len(above)), where=above > 0)
        return seconds - np.bincount(self.parent[below], seconds[below] * credited, len(seconds))


def families_of(calls: Calls, chosen: Rows) -> Families:
    """Times `on_path`, the `own` and `unkept` seconds of a family add up to its chosen call's duration."""
    levels: list[Families] = []
    rows = chosen
    owner = np.arange(len(rows))
    parent = np.full(len(rows), -1)
    on_path = np.ones(len(rows))
    first = 0
    while True:
        children, places = calls.links.children_of(rows) if calls.links else (rows[:0], rows[:0])
        length = np.nan_to_num(calls.duration[children])
        credit, unkept = _credits(calls, rows, children, places)
        own = np.nan_to_num(calls.duration[rows]) - np.bincount(places, credit, len(rows)) - unkept
        levels.append(Families(rows, owner, parent, np.full(len(rows), len(levels)), on_path, own, unkept))
        if not len(children):
            return Families(*map(np.concatenate, zip(*levels, strict=True)))
        on_path = on_path[places] * np.divide(credit, length, out=np.ones(len(length)), where=length > 0)
        parent = first + places
        first += len(rows)
        owner = owner[places]
        rows = children


def _credits(calls: Calls, rows: Rows, children: Rows, places: Rows) -> tuple[Floats, Floats]:
    """Give the seconds for which each child kept its caller waiting, and each caller's seconds in unkept calls."""
    credit = np.nan_to_num(calls.duration[children])
    in_children = np.bincount(places, credit, len(rows))
    nested = np.nan_to_num(calls.duration[rows] - calls.self_time[rows])
    slack = _SLACK * nested + _SLACK_SECONDS
    overlapping = np.flatnonzero(in_children > nested + slack)
    firsts = np.searchsorted(places, overlapping, "left")
    lasts = np.searchsorted(places, overlapping, "right")
    for place, first, last in zip(overlapping.tolist(), firsts.tolist(), lasts.tolist(), strict=True):
        credit[first:last] = _walk_back(calls, rows[place], children[first:last])
    return credit, np.where(nested > in_children + slack, nested - in_children, 0.0)


def _walk_back(calls: Calls, caller: int, children: Rows) -> list[float]:
    """From the caller's end, go back through the child that ended last. It did not wait for one that outlived it."""
    began = float(calls.start[caller])
    reached = float(calls.end[caller])
    latest_end = reached + _SLACK * float(calls.duration[caller]) + _SLACK_SECONDS
    starts = calls.start[children].tolist()
    ends = calls.end[children].tolist()
    credit = [0.0] * len(children)
    for place in sorted(range(len(children)), key=ends.__getitem__, reverse=True):
        if starts[place] < reached and ends[place] <= latest_end:
            start = max(starts[place], began)
            credit[place] = max(min(ends[place], reached) - start, 0.0)
            reached = start
    return credit
