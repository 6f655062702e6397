"""A finding as users get it, in words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Severity = Literal["problem", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = ("problem", "warning", "note")


@dataclass(frozen=True)
class Finding:
    """Something that the reader of a result should know, with what to do about it.

    `code` is stable and meant for programs. The wording of `message` and `next_step` may improve.
    """

    __module__ = "timingkit"

    code: str
    severity: Severity
    message: str
    next_step: str
    operation: str | None = None

    def __str__(self) -> str:
        subject = "" if self.operation is None else f"{self.operation}: "
        return f"{subject}{self.message} {self.next_step}"
