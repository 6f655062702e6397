"""Goes through a source's events, and groups those that were asked for."""

from __future__ import annotations

import dataclasses
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from timingkit.analysis import closed_loop, folding
from timingkit.analysis.closed_loop import ClosedLoop
from timingkit.analysis.selection import Part, Selection, Selector
from timingkit.analysis.spending import Spending
from timingkit.analysis.traces import Trace, split
from timingkit.events.batch import Batch, as_one_batch, merged_facts
from timingkit.events.facts import Facts, Unfinished, hung_after
from timingkit.events.sources import Sources
from timingkit.events.table import timed

MOST_HELD = 3_000_000
"""With more events than this on disk, the longest traces are folded."""


@dataclass(frozen=True)
class Grouped:
    """A source's events, before any warm-up is cut. `again` gives them once more, if some were not held."""

    traces: Sequence[Trace]
    facts: Facts
    users: ClosedLoop | None = None
    spending: Spending = field(default_factory=Spending)
    parts: Mapping[str, Part] = field(default_factory=dict)
    has_all_requests: bool = True
    again: Callable[[], Iterable[pd.DataFrame]] = tuple

    def only(self, is_wanted: Callable[[str], bool]) -> Grouped:
        traces = [trace for trace in self.traces if is_wanted(trace.name)]
        return dataclasses.replace(self, traces=traces, facts=self.facts.about(is_wanted))


def held_or_streamed(sources: Sources, selection: Selection) -> Batch | Iterator[Batch]:
    batches = sources.batches(selection.window)
    held = deque[Batch]()
    count = 0
    for batch in batches:
        held.append(batch)
        if (count := count + len(batch.table)) > MOST_HELD and not sources.is_in_memory:
            return itertools.chain((held.popleft() for _ in range(len(held))), batches)
    return as_one_batch(held)


def group(sources: Sources, selection: Selection) -> Grouped:
    selector = Selector(selection)
    spending = Spending()
    events = held_or_streamed(sources, selection)

    def chosen(batch: Batch) -> pd.DataFrame:
        table = selector.table(batch.table)
        is_by_end = batch.facts.is_windowed and "end_tick" not in table  # only then is their pace even at the edges
        return table.assign(end_tick=0.0) if is_by_end else table

    again: Callable[[], Iterable[pd.DataFrame]] = tuple
    if isinstance(events, Batch):
        spending.add(table := chosen(events))
        traces = [each.in_time_order() for each in split(timed(table))]
        facts = events.facts
        users = closed_loop.find(Batch(timed(events.table), facts))
    else:
        follower = closed_loop.Follower()
        seen = list[Facts]()

        def tables() -> Iterator[pd.DataFrame]:
            for batch in events:
                seen[:] = [merged_facts([*seen, batch.facts])]
                follower.add(timed(batch.table))
                spending.add(table := chosen(batch))
                yield timed(table)

        traces = folding.gathered(tables())
        facts = seen[0]
        users = follower.found(seen[0])

        def again() -> Iterable[pd.DataFrame]:
            return (timed(chosen(each)) for each in sources.batches(selection.window))

    facts = selector.facts(facts)
    spending.add_evicted(facts.evicted)
    has_all_requests = not selector.has_left_out_requests
    traces = _with_unfinished(traces, facts, spending.untimed)
    return Grouped(traces, facts, users, spending, selector.parts, has_all_requests, again)


def _with_unfinished(traces: list[Trace], facts: Facts, untimed: Iterable[str]) -> list[Trace]:
    """Each request goes with its run's trace. An operation with none gets an empty one, if it has other events."""
    places = {(trace.name, trace.run): n for n, trace in enumerate(traces)}
    places |= {(trace.name, None): n for n, trace in enumerate(traces)}
    overdue = [each.name for each in facts.in_flight if not each.sent or each.age > hung_after(None, 0)]
    for name in sorted({*facts.omitted, *overdue, *untimed}):
        if (name, None) not in places:
            places[name, None] = len(traces)
            empty = Trace.of_values(name, np.empty(0))
            traces.append(
                dataclasses.replace(empty, has_timestamps=True, has_outcomes=True, is_request=name in overdue)
            )
    waiting: dict[int, list[Unfinished]] = {}
    for request in facts.in_flight:
        if (place := places.get((request.name, request.run), places.get((request.name, None)))) is not None:
            waiting.setdefault(place, []).append(request)
    return [
        dataclasses.replace(each, unfinished=tuple(waiting[n])) if n in waiting else each
        for n, each in enumerate(traces)
    ]
