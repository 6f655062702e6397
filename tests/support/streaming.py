"""Makes a short table take the path of one that is too long to hold."""

from timingkit.analysis.operations import grouping
from timingkit.analysis.traces import folding
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.table import checked


def lower_the_limits(monkeypatch, held, sampled):
    monkeypatch.setattr(grouping, "MOST_HELD", held)
    monkeypatch.setattr(folding, "WAITING", folding.Budget(held // 3, held))
    monkeypatch.setattr(folding, "SAMPLED", folding.Budget(sampled, 10**6))


class Pieces:
    """A stream whose facts come last."""

    is_live = False

    def __init__(self, table, facts=None, size=25_000):
        self.whole = Batch(checked(table), facts or Facts())
        self.size = size

    def batches(self):
        for first in range(0, len(self.whole.table), self.size):
            yield Batch(self.whole.table[first : first + self.size].reset_index(drop=True), Facts())
        yield Batch(self.whole.table[:0], self.whole.facts)
