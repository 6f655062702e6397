"""What reading a file has found so far. `Document.note` and `Document.tally` add to it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model.errors import InputError
from timingkit.model.thresholds import NOTABLE_LOSS

CHECK_THE_TEST = "Check that the test ran and wrote its results there."
_MOST_UNREADABLE = 0.1  # by judgement: beyond this share of the rows, it is the reading that is wrong
_WHEN_NOTABLE = {
    catalogue.MISSING_DURATIONS: catalogue.MANY_MISSING_DURATIONS,
    catalogue.ODD_ROWS: catalogue.MANY_ODD_ROWS,
    catalogue.DROPPED_ITERATIONS: catalogue.MANY_DROPPED_ITERATIONS,
}


@dataclass
class FileFindings:
    noted: dict[CodedFinding, None] = field(default_factory=dict)
    """These findings are complete. The dictionary is an ordered set."""
    counts: Counter[catalogue.Entry] = field(default_factory=Counter)
    """These become findings at the end of the file, when their counts are known."""
    details: dict[catalogue.Entry, Mapping[str, Any]] = field(default_factory=dict)
    """Each counted entry's other fields describe the first row that was counted."""
    events: int = 0
    advice_if_empty: str = CHECK_THE_TEST

    def refuse_if_many_are_unreadable(self, label: str) -> None:
        rows = self.events + self.counts[catalogue.ODD_ROWS] + self.counts[catalogue.MISSING_DURATIONS]
        for entry in (catalogue.ODD_ROWS, catalogue.ODD_TIMESTAMPS):
            count = self.counts[entry]
            if count > _MOST_UNREADABLE * rows:
                first = self.details[entry]
                raise InputError(
                    f"{label}, {first['place']}: {first['problem']} With {count:,} of {rows:,} rows unreadable, the "
                    "rest cannot be trusted. Correct or delete them."
                )

    def concluded(self, label: str) -> list[CodedFinding]:
        """Gives every finding, once the whole file has been read."""
        findings = list(self.noted)
        for entry, count in self.counts.items():
            is_notable = count >= NOTABLE_LOSS * (count + self.events)
            worded = _WHEN_NOTABLE.get(entry, entry) if is_notable else entry
            findings.append(worded(file=label, count=count, **self.details[entry]))
        return findings
