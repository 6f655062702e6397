"""Goes through a source's events, and groups those that were asked for into the runs of operations."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from timingkit.analysis.links import has_links
from timingkit.analysis.operations import closed_loop
from timingkit.analysis.operations.closed_loop import ClosedLoop
from timingkit.analysis.operations.runs import Run
from timingkit.analysis.operations.selection import Part, Selection, Selector
from timingkit.analysis.operations.totals import Totals
from timingkit.analysis.traces import folding
from timingkit.analysis.traces.refining import Replay
from timingkit.analysis.traces.trace import Trace
from timingkit.estimators.queues.accounting import Account
from timingkit.events import hangs
from timingkit.events.batch import Batch, as_one_batch, merged_facts
from timingkit.events.facts import Facts, Unfinished
from timingkit.events.sources import Sources
from timingkit.events.table import label_columns
from timingkit.model.labels import ERROR, STATUS
from timingkit.model.names import ALL_REQUESTS

MOST_HELD = 3_000_000
"""With more events than this on disk, the longest traces are folded."""


@dataclass(frozen=True)
class Grouped:
    """This is a source's events, before any warm-up is cut."""

    runs: Sequence[Run]
    facts: Facts
    users: ClosedLoop | None = None
    load: Account | None = None
    """This accounts for the users with their untimed failures too, so a step in which all failed is still a step."""
    totals: Totals = field(default_factory=Totals)
    parts: Mapping[str, Part] = field(default_factory=dict)
    has_every_request: bool = True
    """This is false if the selection left some out."""
    replay: Replay = tuple
    tables: Replay | None = None
    """This gives the chosen events again, if they may show why the slowest calls are slow."""
    has_split_callers: bool = False
    """Whether the callers of nested events go by their keys, and not just their names."""

    @functools.cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(run.name for run in self.runs))

    @property
    def traces(self) -> list[Trace]:
        return [run.whole for run in self.runs]

    @functools.cached_property
    def requests(self) -> list[str]:
        """These are the kinds of request, less those made only within others, such as a server's outgoing ones."""
        return self.totals.outermost(list(dict.fromkeys(run.name for run in self.runs if run.whole.is_request)))

    @property
    def in_all_requests(self) -> list[str]:
        """These make up "all requests". Where no event is marked as a request, the outermost calls do."""
        return self.requests or self.totals.outermost(self.names)

    def members_of(self, name: str) -> list[str]:
        """These are the operations whose events make up the one that is named."""
        return self.in_all_requests if name == ALL_REQUESTS and name not in self.names else [name]

    def only(self, is_wanted: Callable[[str], bool]) -> Grouped:
        runs = [run for run in self.runs if is_wanted(run.name)]
        return dataclasses.replace(self, runs=runs, facts=self.facts.about(is_wanted))


def held_or_streamed(sources: Sources, selection: Selection) -> Batch | Iterator[Batch]:
    batches = sources.batches(selection.window)
    held = deque[Batch]()
    count = 0
    for batch in batches:
        held.append(batch)
        count += len(batch.table)
        if count > MOST_HELD and not sources.is_in_memory:
            return itertools.chain((held.popleft() for _ in range(len(held))), batches)
    return as_one_batch(held)


def group(sources: Sources, selection: Selection) -> Grouped:
    reading = _Pass(sources, selection)
    events = held_or_streamed(sources, selection)
    if isinstance(events, Batch):
        table = reading.take(events)
        traces = folding.held(table)
        tables: Replay | None = functools.partial(tuple, [table]) if _may_explain_a_tail(table, events.facts) else None
        facts = hangs.marked(events.facts, _finished_in(traces, reading.selector.parts))
        users = closed_loop.find(Batch(events.table, facts))
        with_untimed = closed_loop.find(_as_instant(Batch(events.table, facts))) if _has_untimed(traces) else users
        replay: Replay = tuple
    else:
        reading.is_streamed = True
        follower = closed_loop.Follower()
        traces = folding.folded(reading.take(batch) for batch in follower.following(events))
        facts = hangs.marked(reading.facts, _finished_in(traces, reading.selector.parts))
        users = follower.found(facts)
        with_untimed = _followed_again(sources, selection, facts) if follower.runs and _has_untimed(traces) else users
        replay = reading.replay
        tables = replay if reading.has_links else None
    facts = reading.selector.facts(facts)
    reading.totals.add_evicted(facts.evicted)
    return Grouped(
        runs=_runs(traces, facts),
        facts=facts,
        users=users,
        load=with_untimed.account if with_untimed else None,
        totals=reading.totals,
        parts=reading.selector.parts,
        has_every_request=not reading.selector.has_left_out_requests,
        replay=replay,
        tables=tables,
        has_split_callers=reading.has_links and not any(each.callers for each in facts.evicted),
    )


def _may_explain_a_tail(table: pd.DataFrame, facts: Facts) -> bool:
    """An outcome alone explains little, and a benchmark's values are no calls."""
    has_labels = bool(set(label_columns(table)) - {STATUS, ERROR})
    return not facts.is_benchmark and (has_links(table) or has_labels or facts.source == "timingkit")


def _has_untimed(traces: Sequence[Trace]) -> bool:
    return not all(trace.is_timed for trace in traces)


def _as_instant(batch: Batch) -> Batch:
    """A failure without a duration still shows that its user was there."""
    return Batch(batch.table.assign(duration=batch.table["duration"].fillna(0.0)), batch.facts)


def _followed_again(sources: Sources, selection: Selection, facts: Facts) -> ClosedLoop | None:
    follower = closed_loop.Follower()
    deque(follower.following(map(_as_instant, sources.batches(selection.window))), maxlen=0)
    return follower.found(facts)


class _Pass:
    """This gathers what one pass through the batches shows, besides their traces."""

    def __init__(self, sources: Sources, selection: Selection) -> None:
        self._sources = sources
        self._window = selection.window
        self._facts: list[Facts] = []
        self.selector = Selector(selection)
        self.totals = Totals()
        self.is_streamed = False
        self.has_links = False

    @property
    def facts(self) -> Facts:
        return self._facts[0]

    def take(self, batch: Batch) -> pd.DataFrame:
        """Give the rows that were asked for."""
        self._facts = [merged_facts([*self._facts, batch.facts])]
        if has_links(batch.table) and not self.has_links:
            self.has_links = True
            if self.is_streamed:
                self.selector.look_ahead(each.table for each in self._sources.batches(self._window))
        table = self._chosen(batch)
        self.totals.add(table)
        return table

    def replay(self) -> Iterator[pd.DataFrame]:
        return map(self._chosen, self._sources.batches(self._window))

    def _chosen(self, batch: Batch) -> pd.DataFrame:
        table = self.selector.table(batch.table)
        # A window chooses events by their ends, so only the ends keep an even pace up to its edges.
        needs_ends = batch.facts.is_windowed and "end_tick" not in table
        return table.assign(end_tick=0.0) if needs_ends else table


def _finished_in(traces: Sequence[Trace], parts: Mapping[str, Part]) -> Callable[[Unfinished], hangs.Finished | None]:
    """A request is set beside those of its name, however labels have split them. Its own run's come first."""
    by_name: dict[str, list[Trace]] = {}
    for trace in traces:
        if trace.is_timed:
            by_name.setdefault(parts[trace.name].name if trace.name in parts else trace.name, []).append(trace)

    @functools.cache
    def finished(name: str, run: str | None) -> hangs.Finished | None:
        of_the_name = by_name.get(name, [])
        like = [trace for trace in of_the_name if trace.run == run] or of_the_name
        if not like:
            return None
        return hangs.Finished(max(float(each.durations.max()) for each in like), max(each.seconds for each in like))

    return lambda request: finished(request.name, request.run)


def _runs(traces: Sequence[Trace], facts: Facts) -> list[Run]:
    runs = {(trace.name, trace.run): Run.of(trace) for trace in traces if trace.is_timed}
    for trace in traces:
        if not trace.is_timed:
            key = trace.name, trace.run
            timed = runs.get(key) or Run.of(dataclasses.replace(trace.only(slice(0)), is_timed=True))
            runs[key] = dataclasses.replace(timed, untimed=Run.of(trace))

    # An operation with no rows gets an empty run, if something else is known of it.
    last_of_each_name = {name: (name, label) for name, label in runs}
    overdue = {each.name for each in facts.in_flight if each.is_hung or not each.sent}
    for name in sorted({*facts.omitted, *overdue} - last_of_each_name.keys()):
        empty = Trace.of_values(name, np.empty(0))
        empty = dataclasses.replace(empty, has_timestamps=True, has_outcomes=True, is_request=name in overdue)
        last_of_each_name[name] = name, None
        runs[name, None] = Run.of(empty)

    waiting: dict[tuple[str, str | None], list[Unfinished]] = {}
    for request in facts.in_flight:
        own = request.name, request.run
        if place := own if own in runs else last_of_each_name.get(request.name):
            waiting.setdefault(place, []).append(request)
    return [
        dataclasses.replace(run, unfinished=tuple(waiting[key])) if key in waiting else run for key, run in runs.items()
    ]
