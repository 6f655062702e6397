"""Chooses events by their labels, and splits operations by them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from timingkit.analysis.operations.inheritance import Heritage, Inheritance, combinations
from timingkit.events.facts import Evicted, Facts, Unfinished
from timingkit.events.table import codes_and_texts
from timingkit.events.time_window import TimeWindow
from timingkit.findings import catalogue
from timingkit.model.errors import InputError
from timingkit.model.formatting import listing
from timingkit.model.labels import ERROR, OWN_COLUMNS, STATUS, Labels, column_of, key_of, label_of, label_text
from timingkit.model.names import OVERFLOW_NAME, path_of, path_text

_MOST_PARTS = 2000
_MOST_VALUES_LISTED = 100
_AS_LABELS = ("user", "process", "run", "ok")
_Labelled = TypeVar("_Labelled", Evicted, Unfinished)


class Selection(NamedTuple):
    by: tuple[str, ...] = ()
    where: tuple[tuple[str, frozenset[str]], ...] = ()
    window: TimeWindow = TimeWindow()

    @property
    def is_split_by_outcome(self) -> bool:
        return not {STATUS, ERROR, "ok"}.isdisjoint(self.by)

    @classmethod
    def checked(
        cls, by: Any = None, where: Any = None, last: Any = None, since: Any = None, until: Any = None
    ) -> Selection:
        by = [] if by is None else by
        labels = [by] if isinstance(by, str) else by
        if not isinstance(labels, Sequence) or not all(isinstance(label, str) and label for label in labels):
            raise InputError(f'by must be the name of a label, such as "region", or a list of them, but is {by!r}.')
        where = {} if where is None else where
        if not isinstance(where, Mapping) or not all(isinstance(label, str) and label for label in where):
            raise InputError(
                f'where must be a dict from labels to values, such as {{"region": "eu"}}, but is {where!r}.'
            )
        wanted = tuple((label, _texts_of(value)) for label, value in where.items())
        return cls(tuple(dict.fromkeys(labels)), wanted, TimeWindow.checked(last, since, until))


def _texts_of(value: Any) -> frozenset[str]:
    values = value if isinstance(value, list | tuple | set | frozenset | range) else [value]
    return frozenset(map(label_text, values))


class Part(NamedTuple):
    """A split operation's key stands for this name and these labels."""

    name: str
    labels: Labels


class Selector:
    """It takes one source's tables in turn, and then its facts."""

    def __init__(self, selection: Selection) -> None:
        self._by = selection.by
        self._where = selection.where
        self._inheritance = Inheritance(list(dict.fromkeys([*self._by, *dict(self._where)])), _label)
        self.parts: dict[str, Part] = {}
        self.has_left_out_requests = False
        self._has_overflowed = False
        self._has_events = False
        self._has_match = False
        self._labels_seen = {ERROR}
        self._values_seen: dict[str, None] = {}

    def look_ahead(self, tables: Iterable[pd.DataFrame]) -> None:
        """Events that come in several tables must be shown here first."""
        if self._by or self._where:
            self._inheritance.look_ahead(tables)

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give the rows that were asked for, and the calls within them. Each name is replaced by its key."""
        if not (self._by or self._where) or not len(table):
            return table
        self._has_events = True
        self._labels_seen |= {label_of(each) for each in table.columns if each not in OWN_COLUMNS or each in _AS_LABELS}
        is_wanted = (table["kind"] != "think").to_numpy()
        heritage, heritages = self._inheritance.of(table)
        for label, wanted in self._where:
            codes, texts = _label(table, label)
            by_its_own = np.array([text in wanted for text in texts])[codes]
            by_its_callers = np.array([dict(each.labels).get(label, "") in wanted for each in heritages])[heritage]
            is_wanted = is_wanted & np.where(codes > 0, by_its_own, by_its_callers)
            if len(self._values_seen) < _MOST_VALUES_LISTED:
                self._values_seen |= dict.fromkeys(f"{label}={text}" for text in texts[1:_MOST_VALUES_LISTED])
        self.has_left_out_requests |= bool((~is_wanted & (table["kind"] == "request").to_numpy()).any())
        self._has_match |= bool(is_wanted.any())
        table = table if is_wanted.all() else table[is_wanted]
        if not (self._by and len(table)):
            return table
        columns: list[Any] = [codes_and_texts(table["name"]), *(_label(table, label) for label in self._by)]
        table = table.assign(name=_texts_for(columns, lambda name, *values: self._key(name, values)))
        if len(heritages) > 1 and "callers" in table:
            columns = [codes_and_texts(table["callers"]), (heritage[is_wanted], heritages)]
            table = table.assign(callers=_texts_for(columns, self._callers_by_their_keys))
        return table

    def _callers_by_their_keys(self, callers: str, heritage: Heritage) -> str | None:
        labelled = {name: dict(labels) for name, labels in heritage.callers}
        keys = {name: self._key(name, [own.get(label, "") for label in self._by]) for name, own in labelled.items()}
        return path_text(keys.get(name, name) for name in path_of(callers)) or None

    def _key(self, name: str, values: Iterable[str]) -> str:
        labels = tuple((label, value) for label, value in zip(self._by, values, strict=True) if value)
        if labels and key_of(name, labels) not in self.parts and len(self.parts) >= _MOST_PARTS:
            labels = tuple((label, OVERFLOW_NAME) for label in self._by)
            self._has_overflowed = True
        key = key_of(name, labels)
        self.parts[key] = Part(name, labels)
        return key

    def _chosen(self, items: Sequence[_Labelled]) -> list[_Labelled]:
        chosen = []
        for each in items:
            labels = dict(each.labels)
            self._labels_seen |= set(labels)
            if all(labels.get(label, "") in wanted for label, wanted in self._where):
                chosen.append(each._replace(name=self._key(each.name, [labels.get(label, "") for label in self._by])))
        return chosen

    def facts(self, facts: Facts) -> Facts:
        if not (self._by or self._where):
            return facts
        facts = dataclasses.replace(facts, in_flight=tuple(self._chosen(facts.in_flight)))
        unlinked = sum(each.events for each in facts.evicted if each.callers)
        facts = facts.with_evicted(self._chosen(facts.evicted))
        if unlinked:
            facts = facts.with_findings(
                (catalogue.UNLINKED_LEFT_OUT if self._where else catalogue.UNLINKED)(count=unlinked)
            )
        asked = [*self._by, *dict(self._where)]
        if self._has_events and (unknown := [label for label in asked if label not in self._labels_seen]):
            known = listing(sorted(self._labels_seen - {ERROR, *_AS_LABELS}), 12)
            raise InputError(
                f"No event has the label {unknown[0]!r}. {f'They have {known}.' if known else 'They have none.'}"
            )
        if self._has_events and not self._has_match:
            wanted = [f"{label}={' or '.join(sorted(values))}" for label, values in self._where]
            facts = facts.with_findings(
                catalogue.NO_MATCH(wanted=wanted, seen=list(self._values_seen) or ["no such label"])
            )
        keys: dict[str | None, list[str]] = {}
        for key, part in self.parts.items():
            keys.setdefault(part.name, []).append(key)
        findings = [each.about(key) for each in facts.findings for key in keys.get(each.operation, [each.operation])]
        if self._has_overflowed:
            findings.append(catalogue.TOO_MANY_PARTS())
        return dataclasses.replace(
            facts,
            delays={} if self._where else facts.delays,
            costs={key: cost for name, cost in facts.costs.items() for key in keys.get(name, [name])},
            clocks={key: clocks for name, clocks in facts.clocks.items() for key in keys.get(name, [name])},
            averaged=tuple(key for name in facts.averaged for key in keys.get(name, [name])),
            findings=tuple(findings),
        )


def _texts_for(columns: Sequence[Any], text_of: Callable[..., str | None]) -> Any:
    """Make a column, with a text for each combination of the values in others."""
    group, members = combinations(columns)
    codes, texts = pd.factorize(pd.Index([text_of(*each) for each in members]))
    return pd.Categorical.from_codes(codes[group], texts)


def _label(table: pd.DataFrame, label: str) -> tuple[np.ndarray[Any, Any], list[str]]:
    if column_of(label) in table:
        return codes_and_texts(table[column_of(label)])
    if label in _AS_LABELS and label in table:
        return codes_and_texts(table[label])
    return np.zeros(len(table), np.intp), [""]
