"""Gathers a file's batches, and settles what only the whole file shows: its names, its runs and its faults."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from timingkit.events.batch import Batch, merged_facts
from timingkit.events.facts import Facts
from timingkit.events.table import checked
from timingkit.findings import catalogue
from timingkit.model.names import OVERFLOW_NAME, path_of, path_text
from timingkit.readers import naming
from timingkit.readers.document import Document
from timingkit.readers.rows import SECTION, counts_of, relabelled, reworded
from timingkit.readers.runs import Breaks
from timingkit.readers.spool import Spool, Spooled

_MOST_COUNTED = 200_000
_LOAD_TOOLS = ("JMeter", "k6", "Gatling", "vegeta")
_PLAIN = "table"


def gathered(batches: Iterable[Batch], document: Document, may_spill: bool, is_final: bool = False) -> Spooled:
    """`is_final` is for our own exports, whose names and runs stand as they are."""
    spool = Spool(may_spill)
    survey = _Survey()
    facts = list[Facts]()
    notes = document.notes
    has_durations = False
    for table, more in batches:
        notes.events += len(table)
        notes.refuse_many_faults(document.label)
        has_durations = has_durations or bool(table["duration"].notna().any())
        if len(table) or is_final:
            spool.add(table)
            facts[:] = [merged_facts([*facts, more]) if facts else more]
            if not is_final:
                survey.add(table)
    notes.refuse_many_faults(document.label)
    if not (has_durations or (is_final and not notes.counts.total())):
        document.refuse(f"has no rows with a duration. {notes.advice}")
    whole = facts[0] if is_final else survey.conclude(document, facts[0])
    return Spooled(
        spool, checked if is_final else survey.finished, whole.with_findings(*notes.all_findings(document.label))
    )


class _Survey:
    def __init__(self) -> None:
        self._counts = Counter[str]()
        self._users = set[str]()
        self._breaks = Breaks()
        self._sections: set[int] = set()
        self._names: dict[str, str] = {}
        self._user_names: dict[str, str] = {}
        self._run_starts: list[float] = []

    def add(self, table: pd.DataFrame) -> None:
        names: Any = table["name"].array
        self._counts.update(counts_of(names))
        if len(self._counts) > 2 * _MOST_COUNTED:
            self._counts = Counter(dict(self._counts.most_common(_MOST_COUNTED)))
        if isinstance(users := table["user"].array, pd.Categorical) and len(self._users) < _MOST_COUNTED:
            self._users.update(user for user in users.categories if user != naming.in_short(user))
        if SECTION in table:
            self._sections.update(table[SECTION].unique().tolist())
        self._breaks.add(table)

    def conclude(self, document: Document, facts: Facts) -> Facts:
        kept = dict(self._counts.most_common(naming.MAX_NAMES))
        self._names = {name: text for name, text in naming.told_apart(self._counts).items() if name in kept}
        self._user_names = naming.told_apart(self._users)
        if len(self._counts) > len(kept):
            document.note(
                catalogue.TOO_MANY_NAMES_IN_FILE, count=len(self._counts), kept=len(kept), group=OVERFLOW_NAME
            )
        if facts.source in (*_LOAD_TOOLS, _PLAIN) and len(self._sections) < 2:
            self._run_starts = self._breaks.found(is_load_test=facts.source != _PLAIN)
        if (runs := max(len(self._sections), len(self._run_starts) + 1)) > 1:
            document.note(catalogue.APPENDED_RUNS, count=runs)
        return dataclasses.replace(facts, averaged=tuple(dict.fromkeys(map(self._name, facts.averaged))))

    def _name(self, name: str) -> str:
        return self._names.get(name, OVERFLOW_NAME)

    def finished(self, table: pd.DataFrame) -> pd.DataFrame:
        old: Any = {column: table[column].array for column in table.columns}
        used = counts_of(old["name"])
        new = {"name": reworded(old["name"], lambda name: self._name(name) if name in used else None)}
        if self._user_names and isinstance(old["user"], pd.Categorical):
            new["user"] = reworded(old["user"], lambda user: self._user_names.get(user) or naming.in_short(user))
        if "callers" in old:
            new["callers"] = reworded(old["callers"], lambda text: path_text(map(self._name, path_of(text))))
        if self._run_starts:
            new["run"] = _numbered(np.searchsorted(self._run_starts, old["start"], "right"))
        elif len(self._sections) > 1:
            new["run"] = _numbered(np.searchsorted(sorted(self._sections), old[SECTION]))
        return checked(table.assign(**new).drop(columns=SECTION, errors="ignore"))


def _numbered(runs: Any) -> pd.Categorical:
    codes, numbers = pd.factorize(runs)
    return relabelled(codes, [str(number + 1) for number in numbers])
