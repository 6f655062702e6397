"""A window of time, as `last`, `since` and `until` ask for one. It holds the events that ended within it."""

from __future__ import annotations

import contextlib
import datetime
import math
import re
from typing import Any, NamedTuple

from timingkit.model.errors import InputError, number
from timingkit.model.units import length_of_time, parse_duration
from timingkit.model.unpatched import real_epoch_time

Time = float | str | datetime.datetime | None


class Moment(NamedTuple):
    """A time on the events' own axis, or if `is_relative` so many seconds from the end of the newest."""

    seconds: float
    is_relative: bool = False

    def given(self, newest: float) -> float:
        return newest + self.seconds if self.is_relative else self.seconds


class TimeWindow(NamedTuple):
    since: Moment = Moment(-math.inf)
    until: Moment = Moment(math.inf)

    @classmethod
    def checked(cls, last: Any = None, since: Any = None, until: Any = None) -> TimeWindow:
        window = cls(_parse_moment(since, "since", -math.inf), _parse_moment(until, "until", math.inf))
        if last is not None:
            if since is not None:
                raise InputError("last and since both say where the window begins. Give one of them.")
            end = Moment(0.0, is_relative=True) if until is None else window.until
            beginning = Moment(end.seconds - length_of_time(last, "last"), end.is_relative)
            window = window._replace(since=beginning)
        if window.since.is_relative == window.until.is_relative and window.since.seconds >= window.until.seconds:
            raise InputError(f"since ({since}) must be earlier than until ({until}).")
        return window


def _parse_moment(value: Any, what: str, otherwise: float) -> Moment:
    if value is None:
        return Moment(otherwise)
    if isinstance(value, datetime.datetime):
        # The standard method is called, since pandas' own takes a time with no zone as UTC.
        return Moment(datetime.datetime.timestamp(value))
    if not isinstance(value, str):
        return Moment(number(value, f"{what} (seconds on the Unix epoch, a datetime or text)"))
    text = value.strip()
    if re.fullmatch(r"\d+\.?\d*", text):
        return Moment(float(text))
    with contextlib.suppress(InputError):
        age = parse_duration(text.removesuffix(" ago"))
        return Moment(-age, is_relative=True)
    with contextlib.suppress(ValueError, OverflowError):
        if re.match(r"\d\d:", text):
            today = datetime.date.fromtimestamp(real_epoch_time())
            time_of_day = datetime.time.fromisoformat(text)
            return Moment(datetime.datetime.combine(today, time_of_day).timestamp())
        return Moment(datetime.datetime.fromisoformat(text).timestamp())
    raise InputError(
        f'{what} is {value!r}. Give a time such as "2026-03-01 14:00" or "14:00", or an age such as "10min".'
    )
