"""What a load test and a search for capacity share: their event loop, and the events that are theirs."""

from __future__ import annotations

import asyncio
import contextlib
import dataclasses
import warnings
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any

from timingkit.api.collector import Collector, default_collector, recorder_of, stream_of
from timingkit.driving.load.actions import Actions
from timingkit.driving.load.workers import Workers
from timingkit.events.batch import Batch, as_one_batch
from timingkit.findings import catalogue
from timingkit.model.errors import InputError
from timingkit.model.names import path_of
from timingkit.model.words import describe
from timingkit.recording.clocks import now

MOST_AT_ONCE = 100_000
Around = contextlib.AbstractAsyncContextManager[None]
"""Holds whatever must be made on the test's own event loop."""


def run_to_its_end(drive: Callable[[], Awaitable[None]], around: Around, awaitable_name: str) -> bool:
    """False if Ctrl-C ended it."""

    async def surrounded() -> None:
        async with around:
            await drive()

    if asyncio._get_running_loop():
        raise InputError(
            f"An event loop is already running, as in a notebook. Use: await tk.load.{awaitable_name}(...)"
        )
    try:
        with asyncio.Runner() as runner:
            with contextlib.suppress(AttributeError):  # freezegun stops the loop's clock, and with it every sleep
                runner.get_loop().time = now  # type: ignore[method-assign]
            runner.run(surrounded())
    except KeyboardInterrupt:
        return False
    return True


def checked_setup(setup: Any) -> Callable[[], Any] | None:
    if setup is not None and not callable(setup):
        raise InputError(f"setup must be a function that makes one user's state, but is {setup!r}.")
    return setup  # type: ignore[no-any-return]


@contextlib.asynccontextmanager
async def workers_for(actions: Actions, setup: Callable[[], Any] | None) -> AsyncIterator[Workers]:
    workers = Workers(setup, actions.are_async)
    try:
        yield workers
        workers.check()
    finally:
        await workers.disband()
    if workers.error:  # the test is done, and its result stands
        warnings.warn(f"Cleaning up a user's state failed: {describe(workers.error)}", RuntimeWarning, stacklevel=1)


def own_collector() -> Collector:
    """One in whose journeys the calls of `tk.timed` nest."""
    collector = Collector()
    recorder_of(collector).nest_with(recorder_of(default_collector()))
    return collector


def events_since(began: float, collector: Collector, journeys: Sequence[str]) -> Batch:
    """With the steps that `tk.timed` recorded within its journeys."""
    own = _since(began, collector)
    default = default_collector()
    if collector is default or not recorder_of(default).has_calls_under(journeys):
        return own
    table, facts = _since(began, default)
    if "callers" not in table:
        return own
    steps = table[
        table["callers"].isin([each for each in table["callers"].cat.categories if path_of(each)[0] in journeys])
    ]
    facts = dataclasses.replace(
        facts.about(set(steps["name"].unique()).__contains__), died=(), generator_loads=(), in_flight=()
    )
    return as_one_batch([own, Batch(steps.drop(columns="process", errors="ignore"), facts)])


def _since(began: float, collector: Collector) -> Batch:
    table, facts = as_one_batch(stream_of(collector).batches(began))
    has_earlier = recorder_of(collector).test > 0 or collector is default_collector()
    table = table[table["start"] >= began].drop(columns="run", errors="ignore").reset_index(drop=True)
    findings = [each for each in facts.findings if each.code != catalogue.SEVERAL_RUNS.code]
    if facts.omitted and has_earlier:  # there is no telling whose they were
        oldest = stream_of(collector).span()[0]
        facts = facts.with_evicted(())
        findings = findings + [catalogue.WINDOW_NOT_HELD(since=oldest)] * (oldest > began)
    return Batch(
        table,
        dataclasses.replace(
            facts,
            findings=tuple(findings),
            in_flight=tuple(each._replace(run=None) for each in facts.in_flight if each.start >= began),
            died=tuple(each._replace(run=None) for each in facts.died if each.time >= began),
        ),
    )
