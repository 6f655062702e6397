"""From two prepared sides to a comparison's content."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

from timingkit.analysis import advice, soundness
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.origin import Origin
from timingkit.analysis.preparing import Prepared
from timingkit.analysis.results import Change, Changes, Obstacle
from timingkit.analysis.settings import Settings
from timingkit.analysis.timings import LONG_CUT
from timingkit.estimators.checks import Options
from timingkit.estimators.ratios import unpaired
from timingkit.estimators.series.rates import clopper_pearson
from timingkit.events.facts import Facts
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding, by_importance
from timingkit.model.errors import InputError
from timingkit.model.estimate import Estimate
from timingkit.model.statistics import quantile_of
from timingkit.model.wording import headed

_OUTAGE = 3  # by judgement: an error rate this many times the old one's upper limit has risen, bursts or not


class _Side:
    def __init__(self, label: str, prepared: Prepared, options: Options) -> None:
        self.facts = prepared.facts
        self.estimates = {
            name: Estimates(timings, options, waiting_share=prepared.waiting_share)
            for name, timings in prepared.timings.items()
        }
        found = soundness.findings(prepared, self.estimates)
        self.findings = [
            dataclasses.replace(finding, message=headed(label, finding.message)) if label else finding
            for finding in found
            if finding.code != catalogue.SEVERAL_RUNS.code
            and (finding.severity != "note" or catalogue.effect_of(finding).statistics)
            and not (finding.code == catalogue.AVERAGED_VALUES.code and self.facts.averaged)
        ]


def find_changes(
    before: Prepared, after: Prepared, statistic: str, margin: float, settings: Settings, baseline: str | None = None
) -> Changes:
    """With `baseline`, every operation of `after` is set against that one of `before`."""
    if baseline is not None:
        before = before.standing_in(baseline, list(after.timings))
    shared = [name for name in before.timings if name in after.timings]
    timings = [side.timings[name] for side in (before, after) for name in shared]
    if statistic == "throughput" and not all(each.has_timestamps for each in timings):
        raise InputError("Throughput needs timestamps, and one side has none. Compare the mean instead.")
    # Bonferroni: each interval gives up its share of the allowed error.
    level = settings.options.confidence_level
    each = 1 - (1 - level) / max(len(shared), 1)
    old, new = (
        _Side(label, side, dataclasses.replace(settings.options_for(side.facts), confidence_level=each))
        for label, side in ((baseline or "Before", before), ("After" if baseline is None else "", after))
    )
    found = old.findings + new.findings
    changes = {}
    obstacles = {}
    noise = unpaired.shared_noise(
        [(old.estimates[name].per_run(statistic), new.estimates[name].per_run(statistic)) for name in shared]
    )
    for name in shared:
        changes[name], obstacles[name], findings = _change(name, old, new, statistic, margin, noise)
        labels = dict(after.parts[name].labels) if name in after.parts else {}
        changes[name] = dataclasses.replace(changes[name], baseline=baseline, labels=labels)
        found += findings
    for name in dict.fromkeys(filter(None, (finding.operation for finding in new.findings))):
        if name not in changes:
            obstacles[name] = _of_uncompared(name, new, statistic)
    added, removed = (tuple(name for name in side.estimates if name not in changes) for side in (new, old))
    if added:
        found.append(catalogue.ADDED_OPERATIONS(names=added))
    if unexplained := [name for name in removed if not obstacles.get(name)]:
        found.append(catalogue.REMOVED_OPERATIONS(names=unexplained))
    if any(len(before.timings[name].traces) == len(after.timings[name].traces) == 1 for name in shared):
        found.append(catalogue.SINGLE_RUNS() if baseline is None else catalogue.UNPAIRED())
    averaged = [name for name in shared if name in old.facts.averaged + new.facts.averaged]
    if averaged and quantile_of(statistic):
        found.append(catalogue.AVERAGED_PERCENTILE(names=averaged))
    platforms = old.facts.all_platforms(), new.facts.all_platforms()
    if all(platforms) and set(platforms[0]) != set(platforms[1]):
        found.append(catalogue.UNLIKE_SIDES(before=platforms[0], after=platforms[1]))
    origins = Origin.of(old.facts, before.traces), Origin.of(new.facts, after.traces)
    samples = {name: (before.timings[name].ranked_sample(), after.timings[name].ranked_sample()) for name in shared}
    return Changes(
        changes, by_importance(found), level, statistic, margin, added, removed, origins, obstacles, samples=samples
    )


def _obstacles(findings: Sequence[Finding], name: str, statistic: str) -> tuple[Obstacle, ...]:
    effects = [(finding, catalogue.effect_of(finding)) for finding in findings if finding.operation in (None, name)]
    return tuple(
        Obstacle(finding, effect.level)
        for finding, effect in effects
        if effect.covers(statistic) and not effect.comparable
    )


def _of_uncompared(name: str, new: _Side, statistic: str) -> tuple[Obstacle, ...]:
    """An operation that has no events left to compare must say why, and a new one must not be plainly broken."""
    own = [finding for finding in new.findings if finding.operation == name]
    obstacles = _obstacles(own, name, statistic)
    if name not in new.estimates:
        return obstacles
    hung = [Obstacle(finding, "bar") for finding in own if finding.code == catalogue.UNFINISHED_REQUESTS.code]
    return (*hung, *(each for each in obstacles if each.level != "doubt"))


def _change(
    name: str, old_side: _Side, new_side: _Side, statistic: str, margin: float, noise: unpaired.SharedNoise
) -> tuple[Change, tuple[Obstacle, ...], list[Finding]]:
    old = old_side.estimates[name]
    new = new_side.estimates[name]
    before, after, ratio = _compared(old, new, statistic, noise)
    verdict = unpaired.verdict(ratio, margin, higher_is_better=statistic == "throughput")
    old_errors = old["error_rate"]
    new_errors = new["error_rate"]
    more_errors = _rose(old_errors, new_errors)
    found = list(_unlike_clocks(name, old_side.facts, new_side.facts))
    if more_errors or _rose(new_errors, old_errors):
        entry = catalogue.MORE_ERRORS if more_errors else catalogue.FEWER_ERRORS
        found.append(entry(name, before=old_errors.value, after=new_errors.value))
    if len(new.hung) > len(old.hung):
        found.append(catalogue.MORE_HUNG(name, before=len(old.hung), after=len(new.hung)))
    if verdict != "slower" and (old.of_successes or new.of_successes):
        successes = _compared(old.of_successes or old, new.of_successes or new, statistic, unpaired.SharedNoise())[2]
        if unpaired.verdict(successes, margin, higher_is_better=statistic == "throughput") == "slower":
            found.append(catalogue.SLOWER_SUCCESSES(name, change=successes.value - 1))
    if verdict != "slower" and statistic != "throughput" and new.timings.cut_share > old.timings.cut_share + LONG_CUT:
        whole = new.timings.uncut_value(statistic) / (old.timings.uncut_value(statistic) or math.nan)
        if whole > 1 + margin:
            found.append(
                catalogue.UNEQUAL_WARMUPS(
                    name, before=old.timings.cut_share, after=new.timings.cut_share, change=whole - 1
                )
            )
    if any(
        each.operation == name and catalogue.effect_of(each) == catalogue.effect_of(catalogue.ALL_FAILED)
        for each in old_side.findings
    ):
        verdict = "inconclusive" if verdict == "slower" else verdict  # failing fast was not being fast
    # A bad baseline is no fault of the change, and none at all if the change mended it.
    earlier = [
        each for each in _obstacles(old_side.findings, name, statistic) if (each.level, verdict) != ("fail", "faster")
    ]
    obstacles = (
        *_obstacles(found + new_side.findings, name, statistic),
        *(each._replace(level="doubt") for each in earlier),
    )
    if obstacles:
        verdict = "slower" if verdict == "slower" else "inconclusive"
    elif verdict == "inconclusive":
        entry = catalogue.ACROSS_THE_MARGIN if ratio.reliable else catalogue.INCONCLUSIVE
        step = advice.to_settle(ratio, margin, (before, after), (old.timings, new.timings))
        found.append(entry(name, margin=margin, why=" ".join(ratio.notes), advice=step))
    elif not ratio.reliable and ratio.notes:
        found.append(catalogue.WIDENED(name, why=" ".join(ratio.notes)))
    return Change(name, before, after, ratio, verdict, old_errors, new_errors, more_errors, margin), obstacles, found


def _compared(
    old: Estimates, new: Estimates, statistic: str, noise: unpaired.SharedNoise
) -> tuple[Estimate, Estimate, Estimate]:
    """Each side's figure, and their ratio."""
    before = old[statistic]
    after = new[statistic]
    old_runs = old.per_run(statistic)
    new_runs = new.per_run(statistic)
    if len(old_runs) + len(new_runs) <= 2 or not (old_runs and new_runs):
        return before, after, unpaired.ratio_of_estimates(old.cautious(statistic), new.cautious(statistic))
    blur = max(old.timings.tick, new.timings.tick) if quantile_of(statistic) else 0.0
    ratio = unpaired.ratio_of_runs(old_runs, new_runs, old.options, blur, noise)
    if new.is_open_ended and statistic != "throughput" and math.isinf(after.high):
        ratio = dataclasses.replace(ratio, high=math.inf)
    return unpaired.typical_run(before, old_runs), unpaired.typical_run(after, new_runs), ratio


def _rose(old: Estimate, new: Estimate) -> bool:
    if not new.value > old.value:
        return False
    if new.value - old.value > math.hypot(new.value - new.low, old.high - old.value):
        return True
    return clopper_pearson(new.value * new.n, new.n, (1 - new.confidence_level) / 2)[0] > _OUTAGE * old.high


def _unlike_clocks(name: str, old: Facts, new: Facts) -> Iterator[Finding]:
    if old.measures(name) and new.measures(name) and old.measures(name) != new.measures(name):
        yield catalogue.UNLIKE_CLOCKS(name, before=old.clocks[name], after=new.clocks[name])
