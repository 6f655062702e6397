"""How events travel inside the library: as a batch, with their run's facts beside them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from timingkit.model.errors import InputError
from timingkit.model.facts import Facts
from timingkit.model.table import checked
from timingkit.model.words import listing


class Batch(NamedTuple):
    """`table` has the standard types that `checked` gives, and nothing in its `attrs`."""

    table: pd.DataFrame
    facts: Facts


def joined(batches: Iterable[Batch]) -> Batch:
    first, *rest = batches
    if not rest:
        return first
    tables = [batch.table for batch in (first, *rest) if len(batch.table)] or [first.table]
    return Batch(checked(pd.concat(tables, ignore_index=True)), Facts.merged([each.facts for each in (first, *rest)]))


def as_runs(batches: Sequence[Batch]) -> Batch:
    """Several batches as one, each a run (or several) of its own."""
    return batches[0] if len(batches) == 1 else joined(_numbered(each, n) for n, each in enumerate(batches, 1))


def only_run(batch: Batch, run: str, source: str) -> Batch:
    """The run named "latest" is the one that began last, or without timestamps the last in the rows."""
    table, facts = batch
    if "run" not in table:
        if run == "latest":
            return batch
        raise InputError(f"{source} has no run {run!r}: it holds a single run, with no name. Leave that option out.")
    labels = table["run"].astype(str)
    began = table["start"].groupby(labels, sort=False).min().fillna(-np.inf).sort_values(kind="stable")
    chosen = str(began.index[-1]) if run == "latest" else str(run)
    if chosen not in began.index:
        raise InputError(f'{source} has no run {run!r}. Choose "latest" or one of: {listing(list(began.index), 12)}.')
    rows = table[labels == chosen].drop(columns="run").reset_index(drop=True)
    return Batch(rows, facts.of_run(chosen, set(began.index)))


def _numbered(batch: Batch, number: int) -> Batch:
    table, facts = batch
    if "run" in table and len(table):
        codes, old = pd.factorize(table["run"], use_na_sentinel=False)
        new = {str(label): f"{number}.{n}" for n, label in enumerate(old, 1)}
    else:
        codes, new = np.zeros(len(table), np.intp), {"": str(number)}
    labels = list(new.values())
    table = table.assign(run=pd.Categorical.from_codes(codes, pd.Index(labels)))
    return Batch(table, facts.with_runs_renamed(lambda run: new.get(run or "", labels[-1])))
