"""What was measured, in a few words each: the source, the date, the length and the machine."""

from __future__ import annotations

import time
from pathlib import PurePath

from timingkit.analysis.operations.origin import OWN_SOURCES, Origin
from timingkit.model.formatting import duration, is_date, listing, significant
from timingkit.rendering.document import Conditions

_MOST_PLACES = 2


def of_origin(origin: Origin, *more: str, other: Origin | None = None) -> Conditions:
    """`more` comes after the length. `other` is the other side of a comparison."""
    parts = [place(origin, other) or _tool(origin), _date(origin, in_full=False), _length(origin), *more]
    under_a_title = [_tool(origin), _date(origin, in_full=True), _length(origin), *more]
    return Conditions(list(filter(None, parts)), list(filter(None, under_a_title)))


def place(origin: Origin, other: Origin | None = None) -> str:
    """Give the files' names, with as many folders as tell them from each other and from the `other` side's."""
    paths = [PurePath(each).parts for each in {*origin.places, *(other.places if other else ())}]
    depths = range(1, max(map(len, paths), default=0) + 1)
    depth = next((each for each in depths if len({path[-each:] for path in paths}) == len(paths)), 1)
    return listing([str(PurePath(*PurePath(each).parts[-depth:])) for each in origin.places], _MOST_PLACES)


def _tool(origin: Origin) -> str:
    return "" if origin.source in OWN_SOURCES else origin.source


def _date(origin: Origin, in_full: bool) -> str:
    """`in_full` adds the time zone, and falls back on the date of the file."""

    def text(moment: float) -> str:
        pattern = "%d %b %Y %H:%M %Z" if in_full else "%d %b %Y %H:%M"
        return time.strftime(pattern, time.localtime(moment)).lstrip("0")

    if origin.began is not None and is_date(origin.began):
        return text(origin.began)
    if origin.dated and origin.source in OWN_SOURCES:
        return text(origin.dated)
    return f"file dated {text(origin.dated)}" if origin.dated and in_full else ""


def _length(origin: Origin) -> str:
    length = duration(origin.seconds, 2) if origin.seconds else ""
    runs = f"{origin.runs} runs" if origin.runs > 1 else ""
    return " in ".join(filter(None, [length, runs]))


def users(count: float) -> str:
    """A mean number of users has a fraction only where that is a notable part of it."""
    text = significant(count, 2) if count % 1 and count < 100 else f"{round(count):,}"
    return "1 user" if text == "1" else f"{text} users"


def machine(origin: Origin) -> str:
    about = origin.machine
    if not about:
        return "not described by this source"
    host = f"{about['processor']}, {about['cores']} cores, {about['system']}, {about['python']}"
    if origin.source == "benchmark":
        return host
    return f"{host}, with the {about['recorder']} recorder. Clock: {listing(origin.clocks) or 'none'}"
