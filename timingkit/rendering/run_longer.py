"""All of a report's advice on measuring more, in one sentence; and one more for what that would not help."""

from __future__ import annotations

import math
from collections.abc import Sequence

from timingkit.analysis.advice import LEAST_GROWTH, WANDERS, Need
from timingkit.analysis.results import Summary
from timingkit.model.estimate import is_too_wide
from timingkit.model.words import about, duration, percent
from timingkit.rendering.figures import Line, Table
from timingkit.rendering.names import some_of

_RARE = 0.01  # by judgement: an operation with a smaller share of the events does not set the length of a run


def advice(report: Summary, table: Table) -> str:
    needy = [line for line in table.all_lines if _needs(line, report)]
    is_one = len(table.lines) == 1
    fewest = 0 if report.is_benchmark else _RARE * sum(line.row.tally.events for line in table.lines)
    common = [line for line in needy if line.row.tally.events >= fewest]
    sentence = _how_much(common or needy, report, is_one)
    if sentence and common and (rare := [line.name for line in needy if line.row.tally.events < fewest]):
        sentence += f" ({some_of(rare)} {'is' if len(rare) == 1 else 'are'} too rare for that)"
    sentences = [sentence] if sentence else []
    if wandering := [line.name for line in needy if WANDERS in _needs(line, report).values()]:
        whose = "" if is_one else f" of {some_of(wandering)}"
        sentences.append(f"The machine's wander sets the width{whose}, so repeat the whole run")
    return " ".join(f"{each}." for each in sentences)


def _needs(line: Line, report: Summary) -> dict[str, Need]:
    """For the figures that are shown. An operation may have been active for only a part of the run."""
    tally = line.row.tally
    length = report.origin.seconds
    return {
        key: need._replace(seconds=length * max(need.events / tally.events, LEAST_GROWTH))
        if 0 < need.seconds <= length
        else need
        for key, need in tally.needs.items()
        if key in line.cells
    }


def _how_much(lines: Sequence[Line], report: Summary, is_one: bool) -> str:
    needs = [(key, need) for line in lines for key, need in _needs(line, report).items() if need != WANDERS]
    if not needs:
        return ""
    most = max(need for _, need in needs)
    for_means = max((need for key, need in needs if key == "mean"), default=None)
    noun = ("values" if report.is_benchmark else "events") + ("" if is_one else " of each")
    amount = _amount(for_means or most, noun)
    opening = f"{amount[0].upper()}{amount[1:]} should settle"
    is_wide = any(is_too_wide(line.row.operation.mean, report.tolerance) for line in lines)
    means = f"{'the' if is_one else 'each'} mean" + (f" to ±{percent(report.tolerance)}" if is_wide else "")
    if for_means and _amount(most, noun) != amount:
        rest = duration(most.seconds, 2) if most.seconds and for_means.seconds else _amount(most, noun)
        return f"{opening} {means}, and {rest} the rest"
    if not (for_means and is_wide):
        return f"{opening} the unreliable figures"
    return f"{opening} {means}" + (", and the unreliable figures" if any(key != "mean" for key, _ in needs) else "")


def _amount(need: Need, noun: str) -> str:
    if need.runs:
        return f"about {about(math.ceil(need.runs))} runs in all"
    return f"a run of about {duration(need.seconds, 2)}" if need.seconds else f"about {about(need.events)} {noun}"
