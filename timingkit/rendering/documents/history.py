"""A history as a document."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

from timingkit.analysis.history.conclusion import BenchmarkHistory, History, Shift
from timingkit.findings import catalogue
from timingkit.findings.entry import has_code
from timingkit.model.estimate import inverted
from timingkit.model.formatting import count_of, duration, percent
from timingkit.model.spellings import Spellings, verbose_option
from timingkit.model.unpatched import import_safely
from timingkit.rendering import cells
from timingkit.rendering.document import (
    Bar,
    Cell,
    Column,
    Document,
    Gallery,
    Headline,
    Item,
    ItemList,
    Legend,
    PageParts,
    Row,
    Section,
    Table,
    Tone,
)
from timingkit.rendering.documents import conditions, history_data
from timingkit.rendering.documents.gate import WordedGate, of_a_change
from timingkit.rendering.documents.notices import NoticeWriter, has_a_warning, problems_in_brief
from timingkit.rendering.names import ShortNames

_TIMES = {1: "once", 2: "twice"}
_FACTOR_TO_SAY_TIMES = 1.5
_LOOSEST_USEFUL_LIMIT = 0.25
_FEWEST_OPENING_CHARTS = 2
_MOST_CANDIDATES = 8
_VERDICT = Column("whole range", tags=True)
_CHANGE = Column("change", with_limits=True)
_UNSEEN = Column("could miss")
_METHOD = (
    "Two commits ran at a time, each in a process of its own, and they took turns on one core. So the machine's speed "
    "on the day is no part of any ratio. Evenly spaced commits were compared with their neighbours, and where they "
    "differed, the gap was halved.",
    "Each suspect was then set against the code just before it, in new processes. Only those give its figure, and its "
    "interval allows for the number of benchmarks. The whole range was measured directly in the same way. A chart "
    "joins all the ratios, and its band is the interval for each measured commit.",
)


def document(history: History, spellings: Spellings) -> Document:
    return Document(
        sections=lambda: [_section(history, spellings)],
        data=lambda: history_data.data_of(history, spellings),
        frame=lambda: history_data.frame_of(history),
        verbose_option=verbose_option(spellings),
    )


def _section(history: History, spellings: Spellings) -> Section:
    names = ShortNames(history.operations)
    gate = WordedGate(history.judgements, of_a_change, spellings)
    has_several = len(history.operations) > 1
    headline = Headline(_tone(history), _answer(history, names), problems_in_brief(history.findings, names))
    return Section(
        title="Speed history",
        place=conditions.place(history.origin),
        headline=gate.leading(headline, keeps_its_text=True),
        gate=gate.lines(),
        lists=_by_commit(history, names) if has_several else _of_one_benchmark(history),
        explanation=list(_about_the_whole(history, names)),
        conditions=[conditions.of_origin(history.origin, history.range, "commits measured in turns")],
        table=_table(history, names) if has_several else None,
        legend=Legend(caption=" ".join(_limits(history, spellings))),
        notices=NoticeWriter(spellings, names).sorted_out(history.findings),
        page_parts=functools.partial(_page_parts, history, names),
    )


def _tone(history: History) -> Tone:
    wholes = [each.whole for each in history.operations.values()]
    is_slower = any(each and each.verdict == "slower" for each in [*history.changes, *wholes])
    if is_slower or any(each.severity == "problem" for each in history.findings):
        return "problem"
    is_undecided = any(each is None or each.verdict == "inconclusive" for each in wholes)
    return "warning" if is_undecided or has_a_warning(history.findings) else "good"


def _answer(history: History, names: ShortNames) -> str:
    commits = count_of(history.line.length, "commit")
    if len(history.line.versions) == 1:
        return f"Nothing was measured, since {commits} changed only benchmarks, tests and documentation."
    if not history.operations:
        return "Nothing was compared."
    where = f"in {commits} ({_effort(history)})."
    changed = [each for each in history.operations.values() if each.changes]
    if len(history.operations) == 1 and changed:
        count = len(changed[0].changes)
        return f"{names[changed[0].name]} changed {_TIMES.get(count, f'{count} times')} {where}"
    if changed:
        return f"{len(changed):,} of {count_of(len(history.operations), 'benchmark')} changed {where}"
    if not all(each.is_finished for each in history.operations.values()):
        return f"No commit has been shown to change the speed so far, {where}"
    if any(each.size for each in history.operations.values()):
        return f"The speed changed, but no single commit was shown to change it, {where}"
    limit = _limit(max(map(_most_change, history.operations.values())))
    is_all_seen = all(each.whole and each.whole.span == history.line.whole for each in history.operations.values())
    if limit and is_all_seen and not any(each.effect.kinds for each in history.findings):
        return f"Nothing changed by more than {limit} {where}"
    return f"No change of more than {percent(history.margin)} was confirmed {where}"


def _effort(history: History) -> str:
    measured, stored, _, seconds = history.effort
    if stored == measured and stored:
        return f"{stored:,} had been measured before"
    now = f"{measured - stored:,} {'was' if measured - stored == 1 else 'were'} measured"
    if measured - stored > history.line.length:  # The commit before the first one is measured too.
        now = "all were measured"
    return f"{now} in {duration(seconds, 2)}" + (f", and {stored:,} before" if stored else "")


def _most_change(history: BenchmarkHistory) -> float:
    if not history.whole:
        return math.inf
    ratio = history.whole.ratio
    return max(history.margin, history.most_unseen, ratio.high - 1, 1 - ratio.low)


def _limit(share: float) -> str:
    """It is rounded up, so that it still holds."""
    if share > _LOOSEST_USEFUL_LIMIT:
        return ""
    step = 0.01 if share > 0.01 else 0.001
    return percent(math.ceil(round(share / step, 6)) * step)


def in_words(shift: Shift) -> str:
    ratio = shift.ratio
    if max(ratio.value, 1 / ratio.value) >= _FACTOR_TO_SAY_TIMES:
        factor = cells.of_factor(ratio if ratio.value > 1 else inverted(ratio))
        return f"{factor.value} times {shift.verdict} ({factor.interval})"
    share = cells.of_size_of_change(ratio)
    return f"{share.value} {shift.verdict} ({share.interval})"


def _of_one_benchmark(history: History) -> list[ItemList]:
    items = []
    for change in history.changes:
        items.append(Item(*_culprit(change), in_words(change), change.verdict))
        items += _details(change)
    items += [Item(*_stretch(each), in_words(each), each.verdict) for each in history.stretches]
    return [ItemList("", items)] if items else []


def _by_commit(history: History, names: ShortNames) -> list[ItemList]:
    lists: dict[tuple[str, str], list[Item]] = {}
    for shift in [*history.changes, *history.stretches]:
        title = _culprit(shift) if shift.candidates else _stretch(shift)
        lists.setdefault(title, []).append(Item("", names[shift.benchmark], in_words(shift), shift.verdict))
        lists[title] += _inside_the_merge(shift)
    for change in {each.span: each for each in history.changes}.values():
        lists[_culprit(change)] += _candidates(change)
    return [ItemList(" ".join(title), items) for title, items in lists.items()]


def _culprit(change: Shift) -> tuple[str, str]:
    if len(change.candidates) > 1:
        return change.span.name, f"One of {len(change.candidates):,} commits"
    return change.span.after.short, change.span.after.subject


def _stretch(stretch: Shift) -> tuple[str, str]:
    return stretch.span.name, f"Spread over {stretch.span.length:,} commits"


def _details(change: Shift) -> list[Item]:
    return [*_candidates(change), *_inside_the_merge(change)]


def _candidates(change: Shift) -> list[Item]:
    is_a_short_list = 1 < len(change.candidates) <= _MOST_CANDIDATES
    return [Item(each.short, each.subject, depth=1) for each in change.candidates if is_a_short_list]


def _inside_the_merge(change: Shift) -> list[Item]:
    return [Item(*_culprit(each), in_words(each), each.verdict, depth=1) for each in change.inside]


def _about_the_whole(history: History, names: ShortNames) -> Iterator[str]:
    """Several benchmarks have a table instead."""
    for each in history.operations.values() if len(history.operations) == 1 else ():
        if not each.whole:
            continue
        is_all = each.whole.span == history.line.whole
        where = "Over the whole range" if is_all else f"Over {each.whole.span.name}"
        figure = cells.of_change(each.whole.ratio).with_interval
        if each.whole.verdict == "same":
            yield f"{where}, {names[each.name]} is the same to within {percent(each.margin)}: {figure}."
        elif each.whole.verdict == "inconclusive":
            yield f"{where}, the change is inconclusive: {figure}."
        else:
            yield f"{where}, {names[each.name]} is {in_words(each.whole)}."


def _table(history: History, names: ShortNames) -> Table:
    rows = []
    for rank, each in enumerate(history.operations.values()):
        unseen = _limit(max(each.margin, each.most_unseen)) or f"over {percent(_LOOSEST_USEFUL_LIMIT)}"
        found = {_UNSEEN: Cell(unseen, number=each.most_unseen)}
        bar = None
        if each.whole:
            ratio = each.whole.ratio
            found[_VERDICT] = Cell(each.whole.verdict, number=len(history.operations) - rank)
            found[_CHANGE] = cells.of_change(ratio)
            bar = Bar(ratio.low, ratio.value, ratio.high, band=(1 - each.margin, 1 + each.margin))
        rows.append(Row(each.name, names[each.name], found, bar))
    columns = [_VERDICT, _CHANGE, _UNSEEN]
    return Table(noun="benchmark", columns=columns, rows=rows, note=names.note, bars_beside=_CHANGE)


def _limits(history: History, spellings: Spellings) -> Iterator[str]:
    """Say what could have been missed."""
    benchmarks = list(history.operations.values())
    if not benchmarks:
        return
    yield f"Intervals are {percent(history.confidence_level, 6)}, and the margin is {percent(history.margin)}."
    if len(benchmarks) > 1:
        yield '"Could miss" is the largest other change between two measured commits that is not ruled out.'
    if has_code(history.findings, catalogue.UNFINISHED_SEARCH):
        return
    if len(benchmarks) == 1 and benchmarks[0].size and benchmarks[0].most_unseen > benchmarks[0].margin:
        yield f"Another change of up to {percent(benchmarks[0].most_unseen)} could have been missed."
    if episode := max(each.longest_episode for each in benchmarks):
        yield f"A change that was undone within {count_of(episode, 'commit')} could have been missed."
        yield f"{spellings['every']} 1 measures every commit." if "every" in spellings else ""


def _page_parts(history: History, names: ShortNames) -> PageParts:
    charts = import_safely("timingkit.rendering.charts.history")
    benchmarks = [each for each in history.operations.values() if each.points]
    drawn = [charts.relative_time(history.line, each, names[each.name]) for each in benchmarks]
    opening = max(sum(each.size > 0 for each in benchmarks), _FEWEST_OPENING_CHARTS)
    caption = "Each chart shows the time of a call, relative to the first commit that was measured. Lower is faster."
    return PageParts(
        opening_charts=Gallery(drawn[:opening], caption=caption, is_large=True) if drawn else None,
        overview=Gallery(drawn[opening:], title="The other benchmarks") if drawn[opening:] else None,
        method=_METHOD,
        about={"Machine of this run": conditions.machine(history.origin)},
    )
