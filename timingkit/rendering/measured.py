"""What was measured, in one line: the source, the date, the length, the users and the count."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import PurePath

from timingkit.analysis.origin import Origin
from timingkit.analysis.results import Changes, Summary
from timingkit.model.words import count_of, duration, is_date, listing, percent, significant

SEPARATOR = " · "
_OWN_SOURCES = ("", "timingkit", "benchmark")


def place(origin: Origin, other: Origin | None = None) -> str:
    """The files' names, with as many folders as it takes to tell them from each other and from the `other` side's."""
    paths = [PurePath(each).parts for each in {*origin.places, *(other.places if other else ())}]
    depths = range(1, max(map(len, paths), default=0) + 1)
    depth = next((each for each in depths if len({path[-each:] for path in paths}) == len(paths)), 1)
    names = [str(PurePath(*PurePath(each).parts[-depth:])) for each in origin.places]
    return listing(names, 2)


def date(origin: Origin, in_full: bool = False) -> str:
    """`in_full` adds the time zone, and falls back on the date of the file."""
    own = origin.began if origin.began is not None and is_date(origin.began) else None
    is_of_file = own is None and origin.source not in _OWN_SOURCES[1:]
    if not (moment := own or origin.dated) or (is_of_file and not in_full):
        return ""
    text = time.strftime(f"%d %b %Y %H:%M{' %Z' * in_full}", time.localtime(moment)).lstrip("0")
    return f"file dated {text}" if is_of_file else text


def _tool(origin: Origin) -> str:
    return "" if origin.source in _OWN_SOURCES else origin.source


def _length(origin: Origin) -> str:
    length = duration(origin.seconds, 2) if origin.seconds else ""
    return " in ".join(filter(None, [length, f"{origin.runs} runs" * (origin.runs > 1)]))


def heading(origin: Origin, in_full: bool = False, other: Origin | None = None) -> list[str]:
    """In full, it is for under a title that gives the place."""
    source = _tool(origin) if in_full else place(origin, other) or _tool(origin)
    return list(filter(None, [source, date(origin, in_full), _length(origin)]))


def of_report(report: Summary, in_full: bool = False, with_failures: bool = True) -> list[str]:
    parts = heading(report.origin, in_full)
    tallies = report.tallies.values()
    if report.steps:
        parts.append(f"up to {_users(max(step.load for step in report.steps))}")
    elif report.law:
        parts.append(_users(report.law.users))
    if report.is_benchmark and len(tallies) > 1:
        return [*parts, count_of(len(tallies), "benchmark")]
    requests = [each for each in tallies if each.are_requests]
    counted = requests or list(tallies)
    noun = "request" if requests else "value" if report.is_benchmark else "event"
    count = count_of(total := sum(each.events for each in counted), noun)
    if with_failures and total and all(each.failed is not None for each in counted) and not report.is_benchmark:
        failed = sum(each.failed or 0 for each in counted)
        count += f", {share_failed(failed, total) if failed else 'none'} failed"
    return [*parts, count] if total else parts


def share_failed(failed: float, count: int) -> str:
    """Never 100%, unless all did."""
    return next((text for digits in range(2, 12) if (text := percent(failed / count, digits)) != "100%"), "100%")


def _users(count: float) -> str:
    text = significant(count, 6 if count % 1 == 0 or count >= 100 else 2).partition("." if count >= 100 else " ")[0]
    return f"{text} user{'s' * (text != '1')}"


def of_comparison(comparison: Changes, in_full: bool = False) -> list[tuple[str, Sequence[str]]]:
    """For each side, its label and its parts. What was measured together has one, with no label."""
    before, after = comparison.origins
    if comparison.pairing:
        turns = "two versions, in turns" if comparison.pairing == "processes" else "functions called in turns"
        return [("", [*heading(after, in_full), turns])]
    if before == after:
        return [("", parts)] if (parts := heading(after, in_full)) else []
    sides = [
        (label, [place(own, other)] * bool(in_full and own.places) + heading(own, in_full, other))
        for label, own, other in (("Before", before, after), ("After", after, before))
    ]
    return [(label, parts) for label, parts in sides if parts]


def machine(origin: Origin) -> str:
    if not (about := origin.machine):
        return "not described by this source"
    host = f"{about['processor']}, {about['cores']} cores, {about['system']}, {about['python']}"
    if origin.source == "benchmark":
        return host
    return f"{host}, with the {about['recorder']} recorder. Clock: {listing(origin.clocks) or 'none'}"
