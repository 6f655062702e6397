"""How a file writes its values, as far as that has to be inferred from them.

The first piece that shows a convention settles it, so that all pieces are read alike. Until then it is None.
"""

from __future__ import annotations

import enum
from collections import defaultdict
from dataclasses import dataclass, field


class OutcomeKind(enum.Enum):
    """How a column tells success from failure."""

    HTTP_STATUS = enum.auto()
    EXIT_CODE = enum.auto()
    """0 is a success, as it is for gRPC."""
    FLAG = enum.auto()
    """True or 1 is a success."""
    FAILURES_ONLY = enum.auto()
    """A success leaves the cell empty."""
    WORD = enum.auto()
    """A status is a word, such as "passed" or "timeout"."""


@dataclass
class ColumnConventions:
    decimal_mark: str | None = None
    outcome_kind: OutcomeKind | None = None
    timestamp_unit: float | None = None
    timestamp_tick: float | None = None
    date_order: str | None = None
    dates_seen: set[tuple[str, ...]] = field(default_factory=set)
    """Each date that may begin with its day or its month is kept as its first number, separator and second number."""


@dataclass
class FileConventions:
    columns: defaultdict[str, ColumnConventions] = field(default_factory=lambda: defaultdict(ColumnConventions))
    duration_tick: float | None = None
    durations_use_given_unit: bool | None = None
    has_timestamps: bool | None = None
    timestamps_are_too_rough: bool | None = None
    timestamps_are_ends: bool | None = None
    run_column_numbers_rows: bool | None = None
    is_assumed_to_be_in_seconds: bool = False
    """Starts and ends with no unit have been taken as seconds, and a finding says so."""
