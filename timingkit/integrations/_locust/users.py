"""Gives each of Locust's users a number, and records its think times."""

from __future__ import annotations

from typing import Any

import gevent
import locust

from timingkit.integrations._locust.collector import recorder
from timingkit.model.record import NO_USER
from timingkit.recording.clocks import now
from timingkit.recording.users import User

_locust_sleep: Any = locust.TaskSet._sleep


def user_number(greenlet: Any) -> int:
    user = _user_of(greenlet)
    return user.number if user else NO_USER


def timed_sleep(task_set: Any, seconds: float) -> None:
    """Replaces `TaskSet._sleep`, which is given each wait's planned length, so wait_time is never called again."""
    began = now()
    _locust_sleep(task_set, seconds)
    if user := _user_of(gevent.getcurrent()):
        planned = max(float(seconds), 0.0)
        user.record_think(began, planned, None)


def _user_of(greenlet: Any) -> User | None:
    """Locust runs each user in a greenlet whose first argument is that user."""
    arguments = getattr(greenlet, "args", None)
    if not arguments or not isinstance(arguments[0], locust.User):
        return None
    attributes = vars(arguments[0])
    user: User | None = attributes.get("_timingkit")
    if user is None:
        user = User(recorder)
        attributes["_timingkit"] = user
    return user
