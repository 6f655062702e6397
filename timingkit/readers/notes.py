"""What reading a file has found and decided so far. All its pieces share it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model.errors import InputError
from timingkit.model.thresholds import NOTABLE_LOSS

CHECK_THE_TEST = "Check that the test ran and wrote its results there."
_MOST_ODD = 0.1  # by judgement: beyond this share of the rows, it is the reading that is wrong
_WHEN_NOTABLE = {
    catalogue.MISSING_DURATIONS: catalogue.MANY_MISSING_DURATIONS,
    catalogue.ODD_ROWS: catalogue.MANY_ODD_ROWS,
    catalogue.DROPPED_ITERATIONS: catalogue.MANY_DROPPED_ITERATIONS,
}
_MESSAGE = re.compile(
    r"\s*#|\s{2,}(File |at |\^|\.\.\.)|    [a-z_]|Traceback |During handling |The above exc|Caused by"
    r"|[IWEF]\d{4} \d\d:|\S+\t(debug|info|warn|warning|error)\t"
    r"|[\w.]*(Error|Exception)(:|\s*$)"
    r"|.{0,99}(\[(?i:(\w+:)?(trace|debug|info|notice|warn|warning|error|crit|critical|alert|emerg))\]"
    r"|\b(DEBUG|INFO|NOTICE|WARN|WARNING|ERROR|CRITICAL|FATAL|INF|WRN|ERR)\b|\blevel=\w|entrypoint|\*\*\* )"
)


def is_message(line: str) -> bool:
    """A comment, or a program's own message among the records of its requests."""
    return bool(_MESSAGE.match(line))


class Fault(NamedTuple):
    """Some rows that cannot be read as they stand. `first` gives the place of the first, and what is wrong there."""

    rows: int
    first: Callable[[], tuple[str, str]]
    entry: catalogue.Entry = catalogue.ODD_ROWS


@dataclass
class Notes:
    used_hints: set[str] = field(default_factory=set)
    decisions: dict[Any, Any] = field(default_factory=dict)
    findings: dict[CodedFinding, None] = field(default_factory=dict)
    counts: Counter[catalogue.Entry] = field(default_factory=Counter)
    details: dict[catalogue.Entry, dict[str, Any]] = field(default_factory=dict)
    events: int = 0
    advice: str = CHECK_THE_TEST
    """For when no row has a duration."""
    section: int = 0
    """How many times the header has come again."""

    def tally(self, entry: catalogue.Entry, count: int, **details: Any) -> None:
        """For a finding whose count adds up over the pieces. The first details stand."""
        if count:
            self.counts[entry] += int(count)
            self.details.setdefault(entry, details)

    def add(self, fault: Fault) -> None:
        place, problem = fault.first() if fault.rows and fault.entry not in self.details else ("", "")
        self.tally(fault.entry, fault.rows, place=place, problem=problem)

    def refuse_many_faults(self, label: str) -> None:
        rows = self.events + self.counts[catalogue.ODD_ROWS] + self.counts[catalogue.MISSING_DURATIONS]
        for entry in (catalogue.ODD_ROWS, catalogue.ODD_TIMESTAMPS):
            if (count := self.counts[entry]) > _MOST_ODD * rows:
                first = self.details[entry]
                raise InputError(
                    f"{label}, {first['place']}: {first['problem']} With {count:,} of {rows:,} rows unreadable, the "
                    "rest cannot be trusted. Correct or delete them."
                )

    def all_findings(self, label: str) -> list[CodedFinding]:
        found = list(self.findings)
        for entry, count in self.counts.items():
            is_notable = count >= NOTABLE_LOSS * (count + self.events)
            worded = _WHEN_NOTABLE.get(entry, entry) if is_notable else entry
            found.append(worded(file=label, count=count, **self.details.get(entry, {})))
        return found
