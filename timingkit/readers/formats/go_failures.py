"""Tells whether a run of go test failed as a whole.

A benchmark's own output is mixed with Go's, and may say "panic:" or "FAIL" too. So only go test's verdicts are believed
at once. Any other sign of a crash counts only if the test program did not go on to a result or to PASS.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

_LONGEST_QUOTE = 100  # characters of the output that a finding repeats
# A benchmark's name is printed before it runs, so whatever stops it may come on the same line.
_AFTER_NAME = r"(?:Benchmark\S*\s+)?"
_VERDICT = re.compile(
    rf"{_AFTER_NAME}(FAIL\s+\S+\s+(?:[\d.]+s|\[\w+ failed\])\s*$|--- FAIL: (?:Test|Example|Fuzz)\S* \([\d.]+s\))"
)
_SIGN_OF_CRASH = re.compile(
    rf"{_AFTER_NAME}((?:panic: |fatal error: |signal: |SIG[A-Z]+: |\*\*\* Test killed).*|exit status \w+$|FAIL$)"
)
_PASS = re.compile(r"PASS$|ok\s+\S+\s+(?:[\d.]+s|\(cached\))")
_ONLY_GO_WRITES = re.compile(r"goos: |goroutine \d+ |exit status \d|--- FAIL: Benchmark|FAIL\s.*\[\w+ failed\]")


def is_output_of_failed_run(lines: Sequence[str]) -> bool:
    """A verdict alone is not enough, since a plain table may have a row such as "FAIL login 0.5s"."""
    return any(map(_VERDICT.match, lines)) and any(map(_ONLY_GO_WRITES.match, lines))


class RunFailure:
    """Is shown the output in order, and keeps the first evidence that the run failed."""

    def __init__(self) -> None:
        self._proof: str | None = None
        self._sign_of_crash: str | None = None
        self._failing_event: str | None = None
        self._is_program_running = False

    def see_line(self, line: str) -> None:
        if verdict := _VERDICT.match(line):
            self._proof = self._proof or self._sign_of_crash or verdict[1]
        elif sign := _SIGN_OF_CRASH.match(line):
            self._sign_of_crash = self._sign_of_crash or sign[1]
        elif _PASS.match(line):
            self._sign_of_crash = None
            self._is_program_running = False

    def see_result(self) -> None:
        self._sign_of_crash = None
        self._is_program_running = True

    def see_setting(self, name: str) -> None:
        """Each test program prints goos once, so a second one shows that the program before it has ended."""
        if name != "goos":
            return
        if self._is_program_running:
            self._proof = self._proof or self._sign_of_crash
        self._is_program_running = True

    def see_event(self, event: dict[str, Any]) -> None:
        action = event.get("Action")
        if action in ("fail", "build-fail") and not self._failing_event:
            subject = event.get("Test") or event.get("Package") or event.get("ImportPath") or ""
            self._failing_event = f"{action} {subject}"

    def described(self) -> str | None:
        """Says how the run failed, once all the output has been seen. It is None if the run did not fail."""
        evidence = self._proof or self._sign_of_crash or self._failing_event
        if not evidence:
            return None
        quote = " ".join(evidence.split())[:_LONGEST_QUOTE]
        return f"with the error {quote!r}"
