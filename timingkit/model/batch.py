"""How events travel inside the library: as a batch, with their run's facts beside them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from timingkit.model.facts import Facts
from timingkit.model.table import checked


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
