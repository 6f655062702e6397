"""The page's opening answer: its colour, its first sentence, and which figures not to rely on."""

from __future__ import annotations

from typing import Literal, NamedTuple

from timingkit.analysis.results import Changes, Summary
from timingkit.model import catalogue
from timingkit.model.statistics import STATISTICS
from timingkit.model.words import count_of
from timingkit.rendering import cells, summaries, tree_rows

Tone = Literal["problem", "warning", "good"]
_WORST_FIRST: tuple[Tone, ...] = ("problem", "warning", "good")


class Headline(NamedTuple):
    tone: Tone
    text: str


def doubted(report: Summary) -> dict[str, list[str]]:
    """For each operation that has any, the statistics that are unreliable or that a finding puts in doubt."""
    effects = [(finding.operation, catalogue.effect_of(finding)) for finding in report.findings]
    effects = [(name, effect) for name, effect in effects if effect.statistics]
    found = {
        name: [
            statistic
            for statistic, cell in zip(STATISTICS, cells.of_operation(operation), strict=True)
            if not cell.reliable or any(about in (None, name) and effect.covers(statistic) for about, effect in effects)
        ]
        for name, operation in tree_rows.sampled(report).items()
    }
    return {name: statistics for name, statistics in found.items() if statistics}


def headline(result: Summary | Changes) -> Headline:
    """It is green only if the figures, the findings and the gate all are."""
    tone, text = _of_report(result) if isinstance(result, Summary) else _of_comparison(result)
    if problems := sum(finding.severity == "problem" for _, finding in cells.grouped(result.findings)):
        warning = f"This run had {count_of(problems, 'problem')}. Read the findings before using its figures."
        tone, text = (
            "problem",
            warning if isinstance(result, Summary) else f"{text} Read the findings: {count_of(problems, 'problem')}.",
        )
    if not result.judgements:
        return Headline(tone, text)
    gate = _of_gate(result)
    return Headline(min(tone, gate.tone, key=_WORST_FIRST.index), f"{gate.text} {text}")


def _of_gate(result: Summary | Changes) -> Headline:
    if result.outcome == "fail":
        return Headline("problem", "The gate failed.")
    if result.outcome == "not enough data":
        return Headline("warning", "The gate did not pass.")
    if any(judgement.excused for judgement in result.judgements):
        return Headline("warning", "The gate passed, but only because it is lenient.")
    return Headline("good", "The gate passed.")


def _of_report(report: Summary) -> Headline:
    if not report.operations:
        return Headline("warning", "There is nothing to report.")
    tone: Tone = "warning" if any(finding.severity == "warning" for finding in report.findings) else "good"
    if not (operations := tree_rows.sampled(report)):
        return Headline(tone, "Each of these ran once, and this is how long it took.")
    doubts = doubted(report)
    trusted = sum(each.mean.reliable and "mean" not in doubts.get(name, ()) for name, each in operations.items())
    if not trusted:
        return Headline("warning", "The means cannot be trusted yet. The findings say what they need.")
    if trusted < len(operations):
        text = f"{trusted:,} of the {len(operations):,} means can be trusted. The findings say what the rest need."
        return Headline("warning", text)
    if doubts:
        return Headline(tone, f"{'Every' if trusted > 1 else 'The'} mean can be trusted. Some other figures cannot.")
    return Headline(tone, "Every figure can be trusted to within its interval.")


def _of_comparison(comparison: Changes) -> Headline:
    # One run a side is the usual case, so its warning would leave no page green.
    warned = any(f.severity == "warning" and f.code != catalogue.SINGLE_RUNS.code for f in comparison.findings)
    unsure = warned or comparison.verdict == "inconclusive"
    return Headline(
        "problem" if comparison.verdict == "slower" else "warning" if unsure else "good", summaries.headline(comparison)
    )
