"""Sorts the findings into what changes a decision, one piece of advice on running longer, and the rest."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from timingkit.analysis.results import Changes, Operation, Summary
from timingkit.analysis.timings import LONG_CUT
from timingkit.findings import catalogue
from timingkit.findings.finding import SEVERITIES, Finding, Severity
from timingkit.model import remedies
from timingkit.model.labels import NO_CAUSE
from timingkit.model.wording import size_of, wording_of
from timingkit.model.words import count_of, listing, percent
from timingkit.rendering import run_longer
from timingkit.rendering.figures import Table
from timingkit.rendering.names import ShortNames, some_of

_ON_PRECISION = {catalogue.THIN_DATA.code, catalogue.WANDER.code}
_DECISIVE_NOTES = {
    entry.code
    for entry in (
        *(catalogue.STEPPED, catalogue.NO_PLATEAU, catalogue.INTERRUPTED, catalogue.BUSY_STATION, catalogue.USER_ERROR),
        *(catalogue.CUT_SHORT, catalogue.EXIT_CODES, catalogue.BATCH_TOTALS, catalogue.DURATION_FIELD),
        *(catalogue.FEWER_ERRORS, catalogue.NEW_BENCHMARK, catalogue.INCONCLUSIVE, catalogue.JOINED_RUNS),
    )
}
_LEFT_OUT = {catalogue.WARMUP.code: "warm-up", catalogue.RAMP.code: "ramps"}
_MOST_FAILING = 3
_MOST_CAUSES = 3
_LONGEST_CAUSE = 60


class Remark(NamedTuple):
    severity: Severity
    subject: str
    message: str
    next_step: str = ""

    def __str__(self) -> str:
        return f"{self.subject}{': ' * bool(self.subject)}{self.message} {self.next_step}".rstrip()


class Remarks(NamedTuple):
    """`rest` is what `main` leaves out, or gives only in part."""

    main: list[Remark]
    advice: str
    rest: list[Remark]
    left_out: str = ""


def in_full(findings: Iterable[Finding], names: Mapping[str, str] | None = None) -> list[Remark]:
    """Each distinct finding once, with the operations that it concerns."""
    groups = _grouped(((each.message, each.next_step), each) for each in findings)
    return [_remark(group[0], _subject(group, names)) for group in groups]


def of_findings(findings: Sequence[Finding]) -> Remarks:
    return _sorted_out(findings, list(filter(_is_decisive, findings)), None)


def of_comparison(comparison: Changes) -> Remarks:
    """A warning that both sides have is given for the later one."""
    decisive = list(filter(_is_decisive, comparison.findings))
    latest = {(each.operation, each.code): each for each in decisive if each.severity == "warning"}
    main = [
        each
        for each in decisive
        if each.operation is None or latest.get((each.operation, each.code), each) is each or each.severity != "warning"
    ]
    return _sorted_out(comparison.findings, main, ShortNames(comparison.operations))


def of_report(report: Summary, table: Table) -> Remarks:
    failing, others = (
        [each for each in report.findings if _is_of_some_failures(each) == side] for side in (True, False)
    )
    # Unless percentiles were asked for, the table has none for averages.
    told = _ON_PRECISION | (set() if report.percentiles else {catalogue.AVERAGED_VALUES.code})
    total = sum(each.events for each in report.tallies.values())
    cut = sum(each.left_out for each in report.tallies.values()) / max(total, 1)
    main = [
        each
        for each in others
        if (_is_decisive(each) and each.code not in told) or (each.code == catalogue.RAMP.code and cut > LONG_CUT)
    ]
    found = _sorted_out(others, main, table.names)
    if failing:
        operations = [report.operations[str(each.operation)] for each in failing]
        found.main.append(Remark(failing[0].severity, "", _failures(operations, table.names)))
        found.main.sort(key=lambda each: SEVERITIES.index(each.severity))
        found.rest[:0] = in_full(failing, table.names) if len(failing) > _MOST_FAILING else []
    cuts = [_LEFT_OUT[code] for code in _LEFT_OUT if any(each.code == code for each in report.findings)]
    left_out = f"The figures leave out the {listing(cuts)} ({percent(cut)} of the events)." if cuts else ""
    return found._replace(advice=run_longer.advice(report, table), left_out=left_out)


def pointer(found: Remarks, also: str = "") -> str:
    """To what the brief form leaves out."""
    more = " and ".join(filter(None, [also, count_of(len(found.rest), "more finding") * bool(found.rest)]))
    return f"{remedies.spelled('[[<verbose>|to_text(verbose=True)]]')} shows {more}." if more else ""


def _is_of_some_failures(finding: Finding) -> bool:
    return finding.code == catalogue.FEW_FAILED.code and finding.severity != "problem"


def _is_decisive(finding: Finding) -> bool:
    return finding.severity != "note" or finding.code in _DECISIVE_NOTES


def _sorted_out(findings: Sequence[Finding], main: Sequence[Finding], names: Mapping[str, str] | None) -> Remarks:
    """Like findings merge. The worst of them speaks, and the others are named."""
    remarks = []
    shown = set[Finding]()
    for group in _grouped((_kind(each), each) for each in main):
        worst = max(group, key=lambda each: (size_of(each.next_step), size_of(each.message)))
        same = [each for each in group if (each.message, each.next_step) == (worst.message, worst.next_step)]
        if worst.code == catalogue.INCONCLUSIVE.code:  # the advice for the worst serves them all
            message = worst.message if len(group) == 1 else "These are inconclusive."
            remarks.append(Remark(worst.severity, _subject(group, names), message, worst.next_step))
        elif others := [each for each in group if each not in same]:
            likewise = _subject(others, names) or f"{len(others):,} more"
            remarks.append(_remark(worst, _subject(same, names), f" Likewise for {likewise}."))
        else:
            remarks.append(_remark(worst, _subject(same, names)))
        shown.update(same)
    return Remarks(remarks, "", in_full((each for each in findings if each not in shown), names))


def _kind(finding: Finding) -> Hashable:
    message = "" if finding.code == catalogue.INCONCLUSIVE.code else wording_of(finding.message)
    return finding.code, finding.severity, message, wording_of(finding.next_step)


def _grouped(keyed: Iterable[tuple[Hashable, Finding]]) -> list[list[Finding]]:
    groups: dict[Hashable, list[Finding]] = {}
    for key, finding in keyed:
        groups.setdefault(key, []).append(finding)
    return list(groups.values())


def _remark(finding: Finding, subject: str, more: str = "") -> Remark:
    return Remark(finding.severity, subject, finding.message + more, str(finding.next_step))


def _subject(findings: Sequence[Finding], names: Mapping[str, str] | None) -> str:
    operations = dict.fromkeys(each.operation for each in findings if each.operation is not None)
    return some_of([name if names is None else names[name] for name in operations])


def _failures(operations: Sequence[Operation], names: Mapping[str, str]) -> str:
    ranked = sorted(operations, key=lambda each: -each.failed)
    parts = [f"{names[each.name]}: {each.failed:,} failed{_causes(each)}." for each in ranked[:_MOST_FAILING]]
    if rest := ranked[_MOST_FAILING:]:
        parts.append(f"{sum(each.failed for each in rest):,} more failed in {count_of(len(rest), 'other operation')}.")
    return " ".join(parts)


def _causes(operation: Operation) -> str:
    named = [(cause[:_LONGEST_CAUSE], count) for cause, count in operation.failures.items() if cause != NO_CAUSE]
    if len(named) == len(operation.failures) == 1:
        return f", with {named[0][0]}"
    return f", with {listing([f'{cause} ({count:,})' for cause, count in named], _MOST_CAUSES)}" if named else ""
