"""The `caveats` column: the codes of what stands in a gate's way, kept in the rows so that no copy can lose them."""

from __future__ import annotations

import dataclasses
from collections import defaultdict

import pandas as pd

from timingkit.events import hangs
from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.findings.stored import CAVEATS

COLUMN = "caveats"
# These clocks are named in the column too, since their durations do not compare with time passed.
_CPU_CLOCKS = ("thread_cpu", "process_cpu")


def with_column(batch: Batch) -> pd.DataFrame:
    words = _words_by_name(batch)
    if not any(words.values()):
        return batch.table
    names = batch.table["name"].cat
    texts = [" ".join(sorted(words[name])) or None for name in names.categories]
    return batch.table.assign(**{COLUMN: pd.Categorical(texts).take(names.codes.to_numpy())})


def from_column(batch: Batch) -> Batch:
    """Add a finding for each caveat that the facts no longer explain."""
    table, facts = batch
    if COLUMN not in table:
        return batch
    pairs = table[["name", COLUMN]].dropna().drop_duplicates().itertuples(index=False)
    words = [(name, word) for name, text in pairs for word in str(text).split()]
    codes = [(name, word) for name, word in words if word in CAVEATS]
    clocks = {name: (word,) for name, word in words if word in _CPU_CLOCKS}
    if not (codes or clocks):
        # The column is the user's own.
        return batch
    explained = _words_by_name(batch)
    lost = [CAVEATS[code](name) for name, code in codes if code not in explained.get(name, ())]
    facts = dataclasses.replace(facts, clocks=clocks | facts.clocks)
    return Batch(table.drop(columns=COLUMN), facts.with_findings(*lost))


def _words_by_name(batch: Batch) -> dict[str, set[str]]:
    """What concerns the whole run, or an operation with no rows, goes with every name."""
    own = _own_words(batch)
    if not own:
        return {}
    with_rows = set(batch.table["name"].unique())
    everywhere = {word for name in own.keys() - with_rows for word in own[name]}
    return {name: everywhere | own.get(name, set()) for name in batch.table["name"].cat.categories}


def _own_words(batch: Batch) -> dict[str | None, set[str]]:
    facts = hangs.marked_in(batch)
    words = defaultdict[str | None, set[str]](set)
    for finding in facts.findings:
        if finding.effect.kinds:
            words[finding.operation].add(finding.code)
    for name in facts.averaged:
        words[name].add(catalogue.AVERAGED_VALUES.code)
    for name in facts.omitted:
        words[name].add(catalogue.WINDOW.code)
    for name in facts.mixed_clocks():
        words[name].add(catalogue.MIXED_CLOCKS.code)
    for name, clocks in facts.clocks.items():
        if on_cpu := set(clocks) & set(_CPU_CLOCKS):
            words[name] |= on_cpu
    for request in facts.in_flight:
        if not request.sent:
            words[request.name].add(catalogue.NEVER_SENT.code)
        elif request.is_hung:
            words[request.name].add(catalogue.HUNG_REQUEST.code)
    return dict(words)
