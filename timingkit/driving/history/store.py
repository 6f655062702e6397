"""A folder of measured ratios. docs/formats.md describes it.

Each run appends whole lines to a file of its own, so runs never clash, and a kill costs only the launch under way.
"""

from __future__ import annotations

import json
import math
import os
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from timingkit.analysis.history.track import Hashes, Reading
from timingkit.api.files import writing
from timingkit.estimators.ratios.launches import Launch
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model.errors import InputError
from timingkit.recording.machine import describe_machine

FORMAT = "timingkit history"
VERSION = 1
_SUFFIX = ".jsonl"
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)
_ABOUT_THE_MACHINE = ("system", "processor", "python")


class Result(NamedTuple):
    """What a launch gave for one benchmark."""

    benchmark: str
    test: str
    hashes: Hashes
    reading: Reading


class Lack(NamedTuple):
    """A commit lacks something that a benchmark uses, which no other machine or day will change."""

    benchmark: str
    test: str
    commit: str
    why: str


class Store:
    def __init__(self, folder: str) -> None:
        self.folder = Path(folder).resolve()
        self.findings: list[CodedFinding] = []
        self._fingerprints: Mapping[str, str] = {}
        self._run = f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}-{secrets.token_hex(4)}"
        self._file = self.folder / (self._run + _SUFFIX)
        if self.folder.is_file():
            raise InputError(f"{folder} is a file, and --store needs a folder.")
        with writing(folder):
            self.folder.mkdir(exist_ok=True)
            if not os.access(self.folder, os.R_OK | os.W_OK | os.X_OK):
                raise PermissionError("Permission denied")

    def read(self, fingerprints: Mapping[str, str]) -> list[Result | Lack]:
        """Give what it has of the tests that are as they were. `fingerprints` has each test's."""
        self._fingerprints = fingerprints
        runs: dict[str, list[Result | Lack]] = {}
        for file in sorted(self.folder.glob(f"*{_SUFFIX}")):
            run, entries = self._read_file(file)
            runs[run] = max(entries, runs.get(run, []), key=len)  # A copy of a file must not count twice.
        return [entry for entries in runs.values() for entry in entries]

    def _read_file(self, file: Path) -> tuple[str, list[Result | Lack]]:
        try:
            # What follows the last line's end is empty, or is still being written, or was cut off by a kill.
            *lines, _ = file.read_bytes().split(b"\n")
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}. Fix that, or move it out of the store.") from None
        run = file.name
        tests: dict[str, str] | None = None
        entries: list[Result | Lack] = []
        damaged = 0
        for line in filter(bytes.strip, lines):
            try:
                fields = json.loads(line)
                if tests is None:
                    run, tests = _heading(fields, file)
                else:
                    entries += [each for each in _entries(fields) if self._is_unedited(each.test, tests)]
            except InputError:
                raise
            except _DAMAGE:
                damaged += 1
        if damaged:
            self.findings.append(catalogue.DAMAGED_STORE(count=damaged, file=file.name))
        return run, entries

    def _is_unedited(self, test: str, fingerprints: Mapping[str, str]) -> bool:
        return fingerprints[test] == self._fingerprints.get(test)

    def add(self, entries: Sequence[Result | Lack]) -> None:
        """The results are those of one launch."""
        results = [each for each in entries if isinstance(each, Result)]
        lines: list[dict[str, Any]] = [each._asdict() for each in entries if isinstance(each, Lack)]
        if results:
            before, after = results[0].hashes
            measured = {each.benchmark: _saved(each) for each in results}
            lines.append({"before": before, "after": after, "measured": measured})
        if not lines:
            return
        if not self._file.exists():
            machine = {name: describe_machine()[name] for name in _ABOUT_THE_MACHINE}
            heading = {"format": FORMAT, "version": VERSION, "run": self._run, "machine": machine}
            lines.insert(0, heading | {"tests": self._fingerprints})
        with writing(self._file), open(self._file, "a", encoding="ascii") as file:
            file.write("".join(json.dumps(each, separators=(",", ":")) + "\n" for each in lines))


def _heading(fields: dict[str, Any], file: Path) -> tuple[str, dict[str, str]]:
    if fields["format"] != FORMAT:
        raise ValueError
    if fields["version"] > VERSION:
        raise InputError(f"{file} has version {fields['version']} of the store's format. Upgrade timingkit to read it.")
    return _text(fields["run"]), dict(fields["tests"])


def _saved(result: Result) -> dict[str, Any]:
    launch, confirms, margin, started_programs = result.reading
    fields = {"ratio": math.exp(launch.log_ratio), "seconds": launch.before, "calls": launch.calls}
    optional = {
        "test": result.test if result.test != result.benchmark else None,
        "margin": margin,
        "even": launch.is_even or None,
        "confirms": confirms or None,
        "started_programs": started_programs or None,
    }
    short = {name: float(f"{value:.6g}") if isinstance(value, float) else value for name, value in fields.items()}
    return short | {name: value for name, value in optional.items() if value is not None}


def _entries(fields: dict[str, Any]) -> Iterator[Result | Lack]:
    if "measured" not in fields:
        yield Lack(*(_text(fields[name]) for name in Lack._fields))
        return
    hashes = _text(fields["before"]), _text(fields["after"])
    for benchmark, saved in fields["measured"].items():
        before = _positive(saved["seconds"])
        after = _positive(before * _positive(saved["ratio"]))
        launch = Launch(before, after, int(_positive(saved["calls"])), is_even=bool(saved.get("even")))
        margin = float(saved["margin"]) if "margin" in saved else None
        reading = Reading(launch, bool(saved.get("confirms")), margin, bool(saved.get("started_programs")))
        yield Result(benchmark, _text(saved.get("test", benchmark)), hashes, reading)


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _positive(value: float) -> float:
    if not 0 < value < math.inf:
        raise ValueError
    return float(value)
