"""The two ways to apply load: users who wait for their answers, and arrivals that wait for nothing."""

from __future__ import annotations

import asyncio
import functools
import math
import random
from typing import Any

from timingkit.driving.load.session import Session
from timingkit.driving.load.workers import State
from timingkit.recording.clocks import EPOCH_OFFSET, now
from timingkit.recording.users import Journey, PlannedJourney, User

_random = random.Random()
_MOST_UNSENT_GROUPS = 500
_NOTABLY_BEHIND = 0.1  # seconds: more than the driver takes to notice that it should stop


async def closed_loop(session: Session, users: int, think: Any, ramp_up: float = 0.0) -> None:
    recorder = session.recorder
    pick = session.actions.pick

    # Each user starts part of the way through a think, so that they do not move in step.
    def in_thread(delay: float, state: State) -> None:
        with User(recorder) as user:
            session.stopped.wait(delay + user.rest_of_a_think(think))
            while not session.stopped.is_set():
                name, action = pick()
                session.call(Journey(recorder, name, user.number), action, state)
                planned, mean, began = user.plan_think(think)
                if not session.stopped.wait(planned):
                    user.record_think(began, planned, mean)

    async def in_task(delay: float, state: State) -> None:
        with User(recorder) as user:
            await asyncio.sleep(delay + user.rest_of_a_think(think))
            while not session.stopped.is_set():
                name, action = pick()
                await session.call_async(Journey(recorder, name, user.number), action, state)
                if not session.stopped.is_set():
                    await user.athink(think)

    for number in range(users):
        session.workers.give(
            functools.partial(in_task if session.actions.are_async else in_thread, ramp_up * number / max(users - 1, 1))
        )


async def open_loop(session: Session, rate: float, poisson: bool, max_in_flight: int, ramp_up: float = 0.0) -> None:
    call = session.call_async if session.actions.are_async else session.call
    end = session.began + session.duration
    paced = 0.0
    while True:
        paced += _random.expovariate(rate) if poisson else 1 / rate
        # On a ramp, the count so far grows with the square of the time.
        planned = session.began + (math.sqrt(2 * ramp_up * paced) if paced < ramp_up / 2 else paced + ramp_up / 2)
        if planned >= end:
            break
        await asyncio.sleep(planned - now())
        while len(session.open_requests) >= max_in_flight and not session.stopped.is_set():
            await asyncio.sleep(0.001)
        if session.stopped.is_set():
            break
        name, action = session.actions.pick()
        session.open_requests.add(request := PlannedJourney(session.recorder, name, planned))
        session.workers.give(functools.partial(call, request, action))
    if (behind := min(now(), end) - planned) > _NOTABLY_BEHIND:
        _note_never_sent(session, planned, behind, max(1, round(behind * rate)))


def _note_never_sent(session: Session, first: float, seconds: float, count: int) -> None:
    groups = min(count, _MOST_UNSENT_GROUPS)
    for group in range(groups):
        size = (group + 1) * count // groups - group * count // groups
        session.recorder.never_sent(
            session.actions.pick()[0], first + seconds * (group + 0.5) / groups + EPOCH_OFFSET, size
        )
