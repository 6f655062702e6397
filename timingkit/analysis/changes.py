"""From two prepared sides to a comparison's content."""

from __future__ import annotations

import dataclasses
import math

from timingkit.analysis import advice
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.preparing import Prepared
from timingkit.analysis.results import Change, Changes, Origin
from timingkit.estimators import ratios
from timingkit.estimators.checks import Options
from timingkit.model import catalogue, reasons
from timingkit.model.errors import InputError
from timingkit.model.estimate import Estimate
from timingkit.model.finding import Finding, by_importance
from timingkit.model.statistics import quantile_of


def find_changes(before: Prepared, after: Prepared, statistic: str, margin: float, options: Options) -> Changes:
    old, new = before.timings, after.timings
    shared = [name for name in old if name in new]
    if statistic == "throughput" and not all(side[name].has_timestamps for side in (old, new) for name in shared):
        raise InputError("Throughput needs timestamps, and one side has none. Compare the mean instead.")
    # Bonferroni: each interval gives up its share of the allowed error.
    each = dataclasses.replace(options, confidence_level=1 - (1 - options.confidence_level) / max(len(shared), 1))
    found, changes = _of_side("Before", before) + _of_side("After", after), {}
    for name in shared:
        changes[name], findings = _change(Estimates(old[name], each), Estimates(new[name], each), statistic, margin)
        found += findings
    added, removed = (tuple(name for name in side if name not in changes) for side in (new, old))
    if added:
        found.append(catalogue.ADDED_OPERATIONS(names=added))
    if removed:
        found.append(catalogue.REMOVED_OPERATIONS(names=removed))
    if any(len(old[name].traces) == len(new[name].traces) == 1 for name in shared):
        found.append(catalogue.SINGLE_RUNS())
    averaged = [name for name in shared if name in before.facts.averaged + after.facts.averaged]
    if averaged and quantile_of(statistic):
        found.append(catalogue.AVERAGED_PERCENTILE(names=averaged))
    origins = Origin.of(before.facts), Origin.of(after.facts)
    return Changes(changes, by_importance(found), options.confidence_level, statistic, margin, added, removed, origins)


def _of_side(side: str, prepared: Prepared) -> list[Finding]:
    return [
        dataclasses.replace(finding, message=str(reasons.ON_ONE_SIDE(side=side, note=finding.message)))
        for finding in (*prepared.facts.findings, *(prepared.users.account.findings if prepared.users else ()))
        if finding.severity != "note" and finding.code != catalogue.SEVERAL_RUNS.code
    ]


def _change(old: Estimates, new: Estimates, statistic: str, margin: float) -> tuple[Change, list[Finding]]:
    name, before, after, found = old.timings.name, old[statistic], new[statistic], []
    old_runs, new_runs = old.timings.per_run(statistic), new.timings.per_run(statistic)
    by_run = len(old_runs) + len(new_runs) > 2 and bool(old_runs and new_runs)
    if by_run:
        blur = max(old.timings.tick, new.timings.tick) if quantile_of(statistic) else 0.0
        ratio = ratios.ratio_of_runs(old_runs, new_runs, old.options, blur)
    else:
        ratio = ratios.ratio_of_estimates(before, after)
    verdict = ratios.verdict(ratio, margin, higher_is_better=statistic == "throughput")
    old_errors, new_errors = old["error_rate"], new["error_rate"]
    if more_errors := _exceeds(new_errors, old_errors):
        found.append(catalogue.MORE_ERRORS(name, before=old_errors.value, after=new_errors.value))
        verdict = "slower" if verdict == "slower" else "inconclusive"
    elif _exceeds(old_errors, new_errors):
        found.append(catalogue.FEWER_ERRORS(name, before=old_errors.value, after=new_errors.value))
    if verdict == "inconclusive" and not more_errors:
        entry = catalogue.ACROSS_THE_MARGIN if ratio.reliable else catalogue.INCONCLUSIVE
        step = advice.to_settle(ratio, margin, new.timings, by_run)
        found.append(entry(name, margin=margin, why=" ".join(ratio.notes), advice=step))
    elif not ratio.reliable and ratio.notes:
        found.append(catalogue.WIDENED(name, why=" ".join(ratio.notes)))
    return Change(name, before, after, ratio, verdict, old_errors, new_errors, more_errors), found


def _exceeds(higher: Estimate, lower: Estimate) -> bool:
    return higher.value - lower.value > math.hypot(higher.value - higher.low, lower.high - lower.value)
