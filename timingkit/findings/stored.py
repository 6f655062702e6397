"""Findings that come back from an export, which keeps only their words or only their code."""

from __future__ import annotations

from timingkit.findings.catalogue import ENTRIES
from timingkit.findings.entry import CodedFinding, Entry
from timingkit.findings.finding import Finding

# The entries are reversed so that the first of each code and severity stands for them all.
_BY_CODE_AND_SEVERITY = {(entry.code, entry.severity): entry for entry in reversed(ENTRIES)}

CAVEATS = {
    entry.code: entry.variant(
        message=f"The source of these events had the finding {entry.code}, whose details are not in this copy.",
        next_step="Report on the original, or on an export to Parquet, to see them.",
        next_step_with_options="",
    )
    for entry in reversed(ENTRIES)
    if entry.effect.kinds
}
"""For each code that can stop a gate, this holds the entry that stands in when only the code is left."""


def from_words(finding: Finding) -> CodedFinding:
    """The finding keeps its stored words, and has the effect that its code has today."""
    unknown = Entry(finding.code, finding.severity, message="", next_step="")
    entry = _BY_CODE_AND_SEVERITY.get((finding.code, finding.severity), unknown)
    verbatim = entry.variant(message="{message}", next_step="{next_step}", next_step_with_options="")
    return verbatim(finding.operation, message=finding.message, next_step=finding.next_step)
