"""Each call is tied to its caller, and long garbage collections are noted."""

import asyncio
import gc
import math
import time

import numpy as np
import pytest
import requests

import timingkit as tk
from timingkit.api.collector import batch_of, recorder_of
from timingkit.events.table import LINK_COLUMNS
from timingkit.model.record import LARGEST_CALL_NUMBER, NO_USER
from timingkit.recording.channel import ChannelKey


def callers_labels(events, name):
    callers = events.dropna(subset="call_number").set_index("call_number")
    nested = events[events["name"] == name]
    return list(zip(nested["n"], callers.loc[nested["caller_number"], "n"], strict=True))


def test_requests_that_run_at_once_keep_their_own_calls(collector):
    def in_a_thread(n):
        with collector.timed("leaf", labels={"n": n}):
            pass

    async def steps(n):
        for _ in range(2):
            await asyncio.to_thread(in_a_thread, n)
            yield

    async def in_a_task(n):
        async for _ in collector.timed("steps", labels={"n": n})(steps)(n):
            await asyncio.sleep(0)

    async def request(n):
        with collector.user().request("request", labels={"n": n}):
            await asyncio.gather(in_a_task(n), in_a_task(n))

    async def main():
        await asyncio.gather(*map(request, range(5)))

    asyncio.run(main())
    for name, count in (("leaf", 20), ("steps", 10)):
        pairs = callers_labels(collector.events(), name)
        assert len(pairs) == count
        assert all(own == callers for own, callers in pairs)


@pytest.mark.parametrize("saves", [False, True])
def test_a_long_collection_is_noted_with_its_time(recorder, tmp_path, saves):
    class Slow:
        def __del__(self):
            time.sleep(0.02)

    collector = tk.Collector(tmp_path if saves else None)
    with collector.timed("work"):
        cycle = Slow()
        cycle.itself = cycle
        del cycle
        gc.collect()
    table, facts = batch_of(collector)
    ((start, duration),) = table[["start", "duration"]].to_numpy()
    assert any(start <= each.start and 0.02 <= each.seconds <= duration for each in facts.pauses)
    assert list(table["name"]) == ["work"]


@pytest.mark.parametrize(("user", "detail"), [(NO_USER, math.nan), (7, math.nan), (NO_USER, 0.25), (7, 0.25)])
@pytest.mark.parametrize("numbers", [(0, 1), (LARGEST_CALL_NUMBER, 0), (2, LARGEST_CALL_NUMBER)])
def test_links_take_only_the_room_that_is_free(collector, user, detail, numbers):
    key = ChannelKey("x", "request", detail="server_time", callers=("outer",))
    recorder_of(collector).channel(key).probe.emit(1.0, 2.0, True, detail, user, 0.0, *numbers)
    (event,) = collector.events().reindex(columns=["user", "server_time", *LINK_COLUMNS]).astype(float).fillna(0).values
    room = (user == NO_USER) + math.isnan(detail)
    fitting = [each for each in numbers if each][:room]
    assert list(event) == [max(user, 0), np.nan_to_num(detail), *(each * (each in fitting) for each in numbers)]


def test_a_nested_request_that_has_ended_is_not_in_flight(tmp_path, server):
    with tk.Collector(tmp_path) as collector, collector.timed("job"):
        tk.instrument(requests.Session(), collector=collector).get(server.url)
    assert batch_of(collector).facts.in_flight == ()
    assert collector.events()["caller_number"].notna().sum() == 1
