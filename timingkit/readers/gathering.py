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
from timingkit.readers.categoricals import counts_of, relabelled, reworded
from timingkit.readers.document import Document
from timingkit.readers.rows import SECTION
from timingkit.readers.runs import RunSplitter
from timingkit.readers.spool import Spool, SpooledEvents

_MOST_COUNTED = 200_000  # different names or users, which bounds the memory that counting them takes
# Only in these sources does a long pause separate two runs.
_LOAD_TOOLS = ("JMeter", "k6", "Gatling", "vegeta")
_PLAIN_TABLE = "table"


def gather_batches(
    batches: Iterable[Batch], document: Document, *, may_spill: bool, is_own_export: bool = False
) -> SpooledEvents:
    """Our own exports may be empty, and their names and runs stand as they are."""
    spool = Spool(may_spill)
    survey = _FileSurvey()
    findings = document.findings
    facts: Facts | None = None
    has_durations = False
    for table, more in batches:
        findings.events += len(table)
        findings.refuse_if_many_are_unreadable(document.label)
        has_durations = has_durations or bool(table["duration"].notna().any())
        if len(table) or is_own_export:
            spool.add(table)
            facts = more if facts is None else merged_facts([facts, more])
            if not is_own_export:
                survey.add(table)
    findings.refuse_if_many_are_unreadable(document.label)
    may_be_empty = is_own_export and not findings.counts.total()
    if facts is None or not (has_durations or may_be_empty):
        document.refuse(f"has no rows with a duration. {findings.advice_if_empty}")
    if not is_own_export:
        facts = survey.conclude(document, facts)
    facts = facts.with_findings(*findings.concluded(document.label))
    return SpooledEvents(spool, finish=checked if is_own_export else survey.finished, facts=facts)


class _FileSurvey:
    """Sees every table, concludes what the names and runs are, and can then give each table those."""

    def __init__(self) -> None:
        self._name_counts = Counter[str]()
        self._users_with_machines = set[str]()
        self._splitter = RunSplitter()
        self._sections: set[int] = set()
        # `conclude` fills these in.
        self._final_names: dict[str, str] = {}
        self._final_users: dict[str, str] = {}
        self._run_starts: list[float] = []

    def add(self, table: pd.DataFrame) -> None:
        names: Any = table["name"].array
        self._name_counts.update(counts_of(names))
        if len(self._name_counts) > 2 * _MOST_COUNTED:
            self._name_counts = Counter(dict(self._name_counts.most_common(_MOST_COUNTED)))
        users = table["user"].array
        if isinstance(users, pd.Categorical) and len(self._users_with_machines) < _MOST_COUNTED:
            self._users_with_machines.update(user for user in users.categories if user != naming.short_form(user))
        if SECTION in table:
            self._sections.update(table[SECTION].unique().tolist())
        self._splitter.add(table)

    def conclude(self, document: Document, facts: Facts) -> Facts:
        counts = self._name_counts
        kept = dict(counts.most_common(naming.MAX_NAMES))
        self._final_names = {name: text for name, text in naming.told_apart(counts).items() if name in kept}
        self._final_users = naming.told_apart(self._users_with_machines)
        if len(counts) > len(kept):
            document.note(catalogue.TOO_MANY_NAMES_IN_FILE, count=len(counts), kept=len(kept), group=OVERFLOW_NAME)
        if facts.source in (*_LOAD_TOOLS, _PLAIN_TABLE) and len(self._sections) < 2:
            self._run_starts = self._splitter.later_starts(is_load_test=facts.source in _LOAD_TOOLS)
        runs = max(len(self._sections), len(self._run_starts) + 1)
        if runs > 1:
            document.note(catalogue.APPENDED_RUNS, count=runs)
        return dataclasses.replace(facts, averaged=tuple(dict.fromkeys(map(self._final_name, facts.averaged))))

    def _final_name(self, name: str) -> str:
        return self._final_names.get(name, OVERFLOW_NAME)

    def _final_user(self, user: str) -> str:
        return self._final_users.get(user) or naming.short_form(user)

    def finished(self, table: pd.DataFrame) -> pd.DataFrame:
        old: Any = {column: table[column].array for column in table.columns}
        used = counts_of(old["name"])
        new = {"name": reworded(old["name"], lambda name: self._final_name(name) if name in used else None)}
        if self._final_users and isinstance(old["user"], pd.Categorical):
            new["user"] = reworded(old["user"], self._final_user)
        if "callers" in old:
            new["callers"] = reworded(old["callers"], lambda text: path_text(map(self._final_name, path_of(text))))
        if self._run_starts:
            new["run"] = _runs_named_from_one(np.searchsorted(self._run_starts, old["start"], "right"))
        elif len(self._sections) > 1:
            new["run"] = _runs_named_from_one(np.searchsorted(sorted(self._sections), old[SECTION]))
        return checked(table.assign(**new).drop(columns=SECTION, errors="ignore"))


def _runs_named_from_one(runs: Any) -> pd.Categorical:
    codes, numbers = pd.factorize(runs)
    return relabelled(codes, [str(number + 1) for number in numbers])
