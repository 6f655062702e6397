"""Sentences on whose time it is, on what the intervals cover, and on the response time law."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from timingkit.analysis.results import Operation, Summary
from timingkit.estimators.queues.law import LawFigures
from timingkit.model.estimate import NEVER, Estimate, is_too_wide, relative_error
from timingkit.model.words import duration, listing, percent, significant
from timingkit.rendering.cells import of_statistic, with_interval
from timingkit.rendering.figures import Table

if TYPE_CHECKING:
    from timingkit.simulation.study import StudyFigures

_MOST_SENTENCES = 3
_ALIKE = 1.25  # by judgement: errors further apart than this would belie a sentence that calls them alike


def of_parts(operation: Operation) -> str:
    """Whose time it is."""
    if operation.server_time and operation.outside_time:
        inside, outside = (of_statistic(each, "mean") for each in (operation.server_time, operation.outside_time))
        return f"In the server {with_interval(inside)}, outside it {with_interval(outside)}."
    if not (station := operation.station):
        return ""
    waiting, service = (of_statistic(each, "mean") for each in (station.waiting, station.service))
    if station.utilisation >= 1 and not station.misfit:
        offered = f"It was offered {percent(station.utilisation, 3)} of what it can serve"
        return f"{offered}. Waiting {waiting.value} and growing, service {with_interval(service)}."
    text = f"Waiting {with_interval(waiting)}, service {with_interval(service)}"
    if station.misfit:
        return f"{text}. The queue model is not used: {station.misfit}."
    return f"{text}, busy {percent(station.utilisation)} of the time."


def of_all_parts(table: Table, verbose: bool) -> list[str]:
    """Unless `verbose`, for the few that took the most time."""
    dearest = sorted(table.lines, key=lambda line: -line.row.operation.total)
    texts = [f"{line.name}: {text}" for line in dearest if (text := of_parts(line.row.operation))]
    return texts if verbose else texts[:_MOST_SENTENCES]


def brief_scope(report: Summary) -> str:
    """For after "Intervals are 95%"."""
    if any(tally.runs > 1 for tally in report.tallies.values()):
        return ", across runs"
    return ", for a steady run" if report.is_steady else "; another launch may differ by more"


def scope(report: Summary) -> str:
    if any(tally.runs > 1 for tally in report.tallies.values()):
        return "Intervals cover run-to-run noise." + (" The users' figures are the last run's." if report.law else "")
    if report.is_steady:
        return "Intervals take this run to be steady. A longer one, or another, may differ by more."
    return "Intervals say where a longer run would land. Another launch may differ by more."


def law_figures(law: LawFigures, sole: Operation | None) -> tuple[Estimate, Estimate]:
    """Throughput and response time. A report shows one estimate of each, so an operation's own come first."""
    return (sole.throughput, sole.mean) if sole else (law.throughput, law.response_time)


def of_law(law: LawFigures, sole: Operation | None = None) -> str:
    users = f"{significant(law.users, 6 if law.users % 1 == 0 else 3)} user{'' if law.users == 1 else 's'}"
    text = f"{users}, {100 * (1 - law.unaccounted):.1f}% of their time accounted for."
    if not law.holds:
        return f"{text} The response time law does not hold."
    x, r = law_figures(law, sole)
    x_error = relative_error(x)
    r_error = relative_error(r)
    if not (x.reliable and r.reliable and math.isfinite(x_error + r_error)):
        return text
    text += (
        f" In all they made {significant(x.value, 4)} requests a second (±{percent(x_error)}), and the mean response "
        f"time{'' if sole else ' over all requests'} is known to ±{percent(r_error)}."
    )
    if x.method == law.throughput.method != law.direct_throughput.method:
        text += " The known mean think time was used to sharpen the estimate."
    agrees = percent(x_error) != percent(r_error) and (x_error < r_error) == (law.more_efficient == "throughput")
    if law.more_efficient == "undecided":
        text += f" {law.rule_of_thumb}" if max(x_error, r_error) <= _ALIKE * min(x_error, r_error) else ""
    elif agrees:
        text += f" {law.more_efficient.replace('_', ' ').capitalize()} is the sharper metric here. {law.rule_of_thumb}"
    needs = [f"{duration(seconds, 2)} for {metric}" for metric, seconds in _for_one_percent(law, x, r).items()]
    return f"{text} ±1% would take about {listing(needs)}." if needs else text


def _for_one_percent(law: LawFigures, x: Estimate, r: Estimate) -> dict[str, float]:
    """From the very intervals that the sentence gives, so that the two agree."""
    figures = {"throughput": x, "response time": r}
    length = law.window[1] - law.window[0]
    return {
        name: length * each.sample_size(0.01) / each.n
        for name, each in figures.items()
        if is_too_wide(each, 0.01) and each.sample_size(0.01) < NEVER
    }


def of_study(study: StudyFigures) -> str:
    rows: list[tuple[str, ...]] = [
        ("", "error of", "error of", "bias of", "bias of"),
        ("run length", *2 * ("response time", "throughput")),
    ]
    for length, row in zip(study.table.index, study.table.to_numpy(), strict=True):
        rows.append((duration(length), *("no requests" if math.isnan(share) else percent(share) for share in row)))
    needs = [duration((1.96 * c / 0.01) ** 2, 2) for c in (study.c_x, study.c_r)]
    sharper = study.more_efficient.replace("_", " ").capitalize()
    return "\n".join(
        [
            f"Over {study.runs:,} runs: {significant(study.throughput, 4)} requests a second, "
            f"mean response time {duration(study.response_time, 4)}.\n",
            *("".join(cell.rjust(15) for cell in row)[3:] for row in rows),
            "\nError is one standard deviation, as a share of the true value.",
            "Neither metric is clearly the sharper." if sharper == "Undecided" else f"{sharper} is the sharper metric.",
            f"For ±1% at 95%, run {needs[0]} for throughput and {needs[1]} for response time.",
        ]
    )
