"""The `caveats` column: the codes of what stands in a gate's way, kept in the rows so that no copy can lose them."""

from __future__ import annotations

import dataclasses
from collections import defaultdict

import numpy as np
import pandas as pd

from timingkit.events.batch import Batch
from timingkit.events.facts import hung_after
from timingkit.findings import catalogue

COLUMN = "caveats"
_CPU_CLOCKS = ("thread_cpu", "process_cpu")  # named in the column too, since they do not compare with time passed


def with_column(batch: Batch) -> pd.DataFrame:
    if not (codes := _codes(batch)):
        return batch.table
    names = batch.table["name"].cat
    # What concerns the whole run, or an operation with no rows, goes on every row.
    with_rows = set(batch.table["name"].unique())
    everywhere = {code for name in codes.keys() - with_rows for code in codes[name]}
    texts = [" ".join(sorted(everywhere | codes.get(name, set()))) or None for name in names.categories]
    return batch.table.assign(**{COLUMN: pd.Categorical(texts).take(names.codes.to_numpy())})


def from_column(batch: Batch) -> Batch:
    """With a finding for each caveat that the facts no longer explain."""
    table, facts = batch
    if COLUMN not in table:
        return batch
    codes = _codes(batch)
    with_rows = set(table["name"].unique())
    everywhere = {code for name in codes.keys() - with_rows for code in codes[name]}
    pairs = table[["name", COLUMN]].dropna().drop_duplicates().itertuples(index=False)
    words = [(name, word) for name, text in pairs for word in str(text).split()]
    stated = [(name, word) for name, word in words if word in catalogue.CAVEATS]
    clocks = {name: (word,) for name, word in words if word in _CPU_CLOCKS}
    facts = dataclasses.replace(facts, clocks=clocks | facts.clocks)
    lost = [catalogue.CAVEATS[code](name) for name, code in stated if code not in everywhere | codes.get(name, set())]
    return Batch(table.drop(columns=COLUMN) if stated or clocks else table, facts.with_findings(*lost))


def _codes(batch: Batch) -> dict[str | None, set[str]]:
    table, facts = batch
    codes = defaultdict[str | None, set[str]](set)
    for finding in facts.findings:
        if catalogue.effect_of(finding).statistics:
            codes[finding.operation].add(finding.code)
    for name in facts.averaged:
        codes[name].add(catalogue.AVERAGED_VALUES.code)
    for name in facts.omitted:
        codes[name].add(catalogue.WINDOW.code)
    for name in facts.mixed_clocks():
        codes[name].add(catalogue.MIXED_CLOCKS.code)
    for name, clocks in facts.clocks.items():
        if on_cpu := set(clocks) & set(_CPU_CLOCKS):
            codes[name] |= on_cpu
    if facts.in_flight:
        by_name = table.groupby("name", observed=True)
        longest = by_name["duration"].max()
        length = by_name["start"].max() - by_name["start"].min()
        for request in facts.in_flight:
            if not request.sent:
                codes[request.name].add(catalogue.NEVER_SENT.code)
            elif request.age > hung_after(longest.get(request.name), np.nan_to_num(length.get(request.name, 0.0))):
                codes[request.name].add(catalogue.HUNG_REQUEST.code)
    return dict(codes)
