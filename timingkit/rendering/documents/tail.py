"""An operation's tail in words, and as a page draws it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from timingkit.analysis.calls.pictures import Waterfall
from timingkit.analysis.calls.tail import Cause, MeanBranch, Tail, is_notable, pictures_of
from timingkit.analysis.report.summary import Summary
from timingkit.model.formatting import duration, is_date, listing, moment, percent, significant
from timingkit.model.names import GARBAGE_COLLECTION, UNKEPT_CALLS
from timingkit.rendering import cells
from timingkit.rendering.document import TailView, Tree, TreeRow

_MOST_TOLD = 3
_SHARE_WORTH_A_WORD = 0.25
_MOST_LABELS_TOLD = 2
_MOST_ROWS = 25
_SHARE_WITH_TWO_DIGITS = 0.012
_SELDOM = 0.2
_SHARE_OF_A_JOB = 0.1
_SHARE_OF_OTHER_RUNS = 0.01


def worth_telling(report: Summary) -> dict[str, Tail]:
    """Requests come first, and then the tails that cost the most. One that explains another's is not told again."""
    tails = {name: each.tail for name, each in report.operations.items() if each.tail and _says_something(each.tail)}
    has_requests = any(each.is_request for each in report.profiles.values())
    told: dict[str, Tail] = {}
    for name in sorted(tails, key=lambda name: -tails[name].count * tails[name].extra):
        is_told = any(name in branch.path for tail in told.values() for branch in pictures_of(tail)[0])
        if not is_told and (report.profiles[name].is_request or not has_requests) and _matters(report, name):
            told[name] = tails[name]
    return dict(list(told.items())[:_MOST_TOLD])


def _says_something(tail: Tail) -> bool:
    has_callees = any(len(branch.path) > 1 for branch in pictures_of(tail)[0])
    is_collection = any(each.name == GARBAGE_COLLECTION for each in tail.causes[:1])
    return is_notable(tail) and bool(tail.causes) and bool(has_callees or is_collection or tail.labels)


def _matters(report: Summary, name: str) -> bool:
    """Of a program that ran from start to end, the question is the total, so a tail must be a good part of that."""
    operation = report.operations[name]
    if report.profiles[name].is_request or not (operation.tail and operation.total):
        return True
    share_of_all = operation.share * operation.tail.count * operation.tail.extra / operation.total
    return share_of_all >= (_SHARE_OF_A_JOB if report.is_batch_job else _SHARE_OF_OTHER_RUNS)


def in_words(name: str, tail: Tail, names: Mapping[str, str]) -> str:
    extra = cells.of_seconds(tail.extra, tail.extra_interval)
    share = percent(tail.share, 1 if tail.share < _SHARE_WITH_TWO_DIGITS else 2)
    opening = f"The slowest {share} of {names[name]} take {extra} longer than the usual"
    first, *others = tail.causes
    sentences = [f"{opening} {duration(tail.typical, 2)}.", f"{_share(first)} of that is {_where(name, first, names)}."]
    for cause in others[:1]:
        if cause.share >= _SHARE_WORTH_A_WORD:
            sentences.append(f"{_share(cause)} is {_where(name, cause, names)}.")
    for label in tail.labels[:_MOST_LABELS_TOLD]:
        having = f"{label.share:.0%} of them have {label.label}={label.value}"
        sentences.append(f"{having}, against {percent(label.other_share)} of the rest.")
    if tail.bursts == 1:
        sentences.append("They came together, in one burst.")
    elif tail.bursts:
        rhythm = f", about {duration(tail.period, 2)} apart" if tail.period else ""
        sentences.append(f"They came together, in {tail.bursts:,} bursts{rhythm}.")
    return " ".join(sentences)


def _share(cause: Cause) -> str:
    """A share can pass 100%, where slow calls skip something that typical ones do."""
    low, high = (min(max(100 * limit, 0), 100) for limit in cause.share_interval)
    share = f"{min(cause.share, 1):.0%}"
    return share if high - low < 2 else f"{share} ({math.floor(low)}-{math.ceil(high)})"


def _where(operation: str, cause: Cause, names: Mapping[str, str]) -> str:
    if cause.name == GARBAGE_COLLECTION:
        return "garbage collection"
    if cause.name == UNKEPT_CALLS:
        return "in nested calls that were only counted. Put tk.timed on the tiny functions that it calls, to keep them"
    if cause.waited_for == cause.name:
        return f"{names[cause.name]}, which holds up other calls while it runs"
    place = "in its own code, outside any timed call" if cause.name == operation else f"in {names[cause.name]}"
    if cause.waited_for:
        return f"{place}, waiting while {names[cause.waited_for]} runs elsewhere"
    if cause.name == operation:
        return place
    if cause.typical_calls < _SELDOM * cause.calls and cause.typical_calls < _SELDOM:
        return f"{place}, which typical ones {'seldom' if cause.typical_calls else 'do not'} call"
    is_by_count = cause.from_more_calls >= cause.extra / 3
    if is_by_count or cause.calls >= 2 * cause.typical_calls:
        counts = f"called {significant(cause.calls, 2)} times instead of {significant(cause.typical_calls, 2)}"
        return f"{place}, {counts}" if is_by_count else f"{place}, {counts}, and slower each time"
    return f"{place}, where each call is slower"


def views(report: Summary, names: Mapping[str, str]) -> list[TailView]:
    found = []
    for name, tail in worth_telling(report).items():
        branches, waterfalls = pictures_of(tail)
        has_callees = len(branches) > 1
        trees = _side_by_side(branches) if has_callees else []
        drawn = list(map(_waterfall, waterfalls)) if has_callees else []
        found.append(TailView(f"Why the slowest of {names[name]} are slow", in_words(name, tail, names), trees, drawn))
    return found


def _side_by_side(branches: Sequence[MeanBranch]) -> list[Tree]:
    """Both have the same rows, and the same scale."""
    largest = sorted(branches, key=lambda each: (-max(each.slow[0], each.typical[0]), len(each.path)))[:_MOST_ROWS]
    whole = largest[0].slow[0]

    def rows(side: int, caller: tuple[str, ...], before: float) -> Iterator[TreeRow]:
        for branch in (each for each in largest if each.path[:-1] == caller):
            seconds, calls = (branch.slow, branch.typical)[side]
            in_callees = sum((each.slow, each.typical)[side][0] for each in branches if each.path[:-1] == branch.path)
            own = max(seconds - in_callees, 0.0) / whole
            texts = [duration(seconds), significant(calls, 2)] if calls else ["", "0"]
            yield TreeRow(len(caller), branch.path[-1], texts, seconds / whole, before, own)
            yield from rows(side, branch.path, before + own)
            before += seconds / whole

    titles = {1: "A typical one, on average", 0: "A slow one, on average"}
    return [Tree(title, ("time", "calls"), list(rows(side, (), 0.0)), "") for side, title in titles.items()]


def _waterfall(waterfall: Waterfall) -> Tree:
    rows = []
    for each in waterfall.stretches:
        start = min(max(each.start / waterfall.duration, 0.0), 1.0)
        length = min(each.end / waterfall.duration, 1.0) - start
        texts = [duration(each.seconds), f"{each.calls:,}"]
        rows.append(TreeRow(each.depth, each.name, texts, length, start, length if each.calls == 1 else 0.0))
    when = f" at {moment(waterfall.start)}" if is_date(waterfall.start) else ""
    labels = listing([f"{label}={value}" for label, value in waterfall.labels])
    title = f"{duration(waterfall.duration)}{when}" + (f", with {labels}" if labels else "")
    return Tree(title, ("time", "calls"), rows, "").largest(_MOST_ROWS)._replace(legend="")
