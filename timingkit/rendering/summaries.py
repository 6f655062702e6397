"""The sentences that sum a result up. Every format uses these."""

from __future__ import annotations

import math

from timingkit.analysis.results import Change, Changes, Operation, Summary
from timingkit.estimators.law import LawFigures
from timingkit.model.estimate import NEVER, Estimate, inverted, is_too_wide, relative_error
from timingkit.model.words import duration, listing, percent, significant
from timingkit.rendering.cells import of_factor, of_ratio, of_statistic
from timingkit.simulation.study import StudyFigures

_MOST_SENTENCES = 5
_ALIKE = 1.25  # by judgement: errors further apart than this would belie a sentence that calls them alike


def of_parts(operation: Operation) -> str:
    """Whose time it is."""
    if operation.server_time and operation.outside_time:
        inside, outside = (of_statistic(each, "mean") for each in (operation.server_time, operation.outside_time))
        return f"In the server {inside.value} ({inside.interval}), outside it {outside.value} ({outside.interval})."
    if not (station := operation.station):
        return ""
    waiting, service = (of_statistic(each, "mean") for each in (station.waiting, station.service))
    text = f"Waiting {waiting.value} ({waiting.interval}), service {service.value} ({service.interval})"
    if station.misfit:
        return f"{text}. The queue model is not used: {station.misfit}."
    return f"{text}, busy {percent(station.utilisation)} of the time."


def scope(report: Summary) -> str:
    if any(tally.runs > 1 for tally in report.tallies.values()):
        return "Intervals cover run-to-run noise." + (" The users' figures are the last run's." if report.law else "")
    if report.is_steady:
        return "Intervals take this run to be steady. A longer one, or another, may differ by more."
    return "Intervals say where a longer run would land. Another launch may differ by more."


def headline(comparison: Changes) -> str:
    changes = list(comparison.operations.values())
    verdicts = [change.verdict for change in changes]
    tally = [
        f"{verdicts.count(each)} {each}" for each in ("slower", "faster", "same", "inconclusive") if each in verdicts
    ]
    if comparison.pairing and comparison.added:
        tally.append(f"{len(comparison.added)} new")
    if barred := sum(bool(each) and name not in comparison.operations for name, each in comparison.obstacles.items()):
        tally.append(f"{barred} that cannot be compared")
    if len(tally) == len(changes) == 1 and changes[0].baseline is not None:
        return of_change(changes[0], comparison.statistic)
    return f"{listing(tally)}." if tally else "The two sides have no operation in common."


def of_change(change: Change, statistic: str) -> str:
    """For one that has a baseline."""
    name, baseline, cell = change.name, change.baseline, of_ratio(change.ratio)
    if change.verdict == "same":
        return f"{name} is the same as {baseline}, to within {percent(change.margin)}: {cell.value} ({cell.interval})."
    if change.verdict == "inconclusive":
        return f"{name} against {baseline} is inconclusive: {cell.value} ({cell.interval})."
    factor = of_factor(change.ratio if change.ratio.value > 1 else inverted(change.ratio))
    measure = "" if statistic == "mean" else f" in {statistic}"
    return f"{name} is {factor.value} times {change.verdict} ({factor.interval}) than {baseline}{measure}."


def of_changes(comparison: Changes) -> list[str]:
    """What the headline leaves unsaid of the clear changes, the worst first."""
    changes = sorted(comparison.operations.values(), key=lambda change: -abs(math.log(change.ratio.value or 1)))
    clear = [each for verdict in ("slower", "faster") for each in changes if each.verdict == verdict]
    sentences = [of_change(each, comparison.statistic) for each in clear if each.baseline is not None]
    return [each for each in sentences[:_MOST_SENTENCES] if each != headline(comparison)]


def title(comparison: Changes, name: str) -> str:
    """A row's name, with its baseline where no sentence gives that."""
    baseline = comparison.operations[name].baseline
    is_plain = baseline is None or len(comparison.operations) == 1 or comparison.pairing == "processes"
    return name if is_plain else f"{name}, against {baseline}"


def side_headings(comparison: Changes) -> tuple[str, str]:
    has_baseline = any(change.baseline is not None for change in comparison.operations.values())
    return ("baseline", "candidate") if has_baseline and comparison.pairing != "processes" else ("before", "after")


def basis(comparison: Changes) -> str:
    margins = sorted({change.margin for change in comparison.operations.values()}) or [comparison.margin]
    margin = "a margin of " if len(margins) == 1 else "each one's own margin, of "
    margin += " or ".join(f"±{percent(each)}" for each in margins)
    together = f" for all {len(comparison.operations)} operations together" if len(comparison.operations) > 1 else ""
    together = " in each test" if comparison.pairing == "tests" and together else together
    return (
        f"Change in {'time per call' if comparison.pairing else comparison.statistic}, judged against {margin}, "
        f"at {percent(comparison.confidence_level, 6)} confidence{together}."
    )


def law_figures(law: LawFigures, sole: Operation | None) -> tuple[Estimate, Estimate]:
    """Throughput and response time. A report shows one estimate of each, so an operation's own come first."""
    return (sole.throughput, sole.mean) if sole else (law.throughput, law.response_time)


def of_law(law: LawFigures, sole: Operation | None = None) -> str:
    users = f"{significant(law.users, 6 if law.users % 1 == 0 else 3)} user{'' if law.users == 1 else 's'}"
    text = f"{users}, {100 * (1 - law.unaccounted):.1f}% of their time accounted for."
    if not law.holds:
        return f"{text} The response time law does not hold."
    x, r = law_figures(law, sole)
    x_error, r_error = relative_error(x), relative_error(r)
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
    figures, length = {"throughput": x, "response time": r}, law.window[1] - law.window[0]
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
