"""Made-up nested calls, as the recorder would have saved them. Lengths are in milliseconds."""

import itertools
import json
import math
from typing import NamedTuple

import pandas as pd

from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.table import checked
from timingkit.model.names import path_text
from timingkit.recording.nesting import Place

MS = 1e-3


class Call(NamedTuple):
    name: str
    length: float
    children: tuple
    labels: dict


def call(name, length, *children, **labels):
    """Each child comes with its start, counted from this call's."""
    return Call(name, length, children, labels)


def in_turn(name, own, *children, **labels):
    starts = [0, *itertools.accumulate(each.length for each in children)]
    return call(name, own + starts[-1], *zip(starts, children, strict=False), **labels)


class Events:
    """The trees begin a second apart, or later if one is longer."""

    def __init__(self, trees):
        self.trees = list(trees)
        self._rows = []
        self._numbers = itertools.count(1)
        self._starts = [0, *itertools.accumulate(math.ceil(each.length * MS) for each in self.trees)]
        for number, tree in enumerate(self.trees):
            self.add(tree, self.start_of(number))

    def start_of(self, number):
        return 1000.0 + self._starts[number]

    def add(self, tree, start, place=None, caller=None):
        callers, folded = place.of_callee(tree.name) if place else ((), frozenset())
        number = next(self._numbers) if tree.children else None
        covered = reached = 0.0
        for offset, child in sorted(tree.children, key=lambda each: each[0]):
            self.add(child, start + offset * MS, Place.of(tree.name, callers, folded), number)
            end = min(offset + child.length, tree.length)
            covered += max(end - max(offset, reached), 0)
            reached = max(reached, end)
        row = {"name": tree.name, "kind": "request" if tree.name == "checkout" else "call", "start": start}
        row |= {"duration": tree.length * MS, "ok": True, "user": None, "callers": path_text(callers)}
        row |= {"self_time": max(tree.length - covered, 0) * MS, "call_number": number, "caller_number": caller}
        self._rows.append(row | tree.labels)

    def table(self):
        return pd.DataFrame(self._rows).astype({"call_number": float, "caller_number": float})

    def batch(self, facts=None):
        return Batch(checked(self.table()), facts or Facts())


class InPieces(NamedTuple):
    """A stream that cuts through calls, as a folder's segments do."""

    whole: Batch
    size: int
    is_live: bool = False

    def batches(self, since=-math.inf, until=math.inf):
        table, facts = self.whole
        return (Batch(table[n : n + self.size].reset_index(drop=True), facts) for n in range(0, len(table), self.size))


def with_an_n_plus_one(count=1000):
    def request(n):
        is_large = n % 100 == 37
        loads = [call("load_item", 1) for _ in range(140 if is_large else 3)]
        return in_turn("checkout", 2, *loads, call("pay", 10), plan="large" if is_large else "free")

    return Events(map(request, range(count)))


def random_tree(rng, name="checkout", depth=0):
    length = rng.lognormal(3 - depth, 0.7)
    children = [
        random_tree(rng, f"part {rng.integers(3)} of {depth}", depth + 1) for _ in range(rng.integers(3 - depth))
    ]
    return call(name, length, *((rng.uniform(0, length), each) for each in children))


def two_services(skew, count=200):
    """Jaeger's JSON, in which the database's clock is off by `skew`. Every 20th query is slow."""

    def trace(n):
        query = 90 if n % 20 == 7 else 5
        spans = [("get", "web", 0, query + 3), ("rpc", "web", 1, query + 1), ("select", "db", 1.5 + skew, query)]
        return {
            "spans": [
                {"traceID": n, "spanID": depth + 1, "operationName": name, "process": {"serviceName": service}}
                | {"startTime": 1.7e15 + 1e6 * n + 1000 * start, "duration": 1000 * length}
                | {"references": [{"refType": "CHILD_OF", "spanID": depth}]}
                for depth, (name, service, start, length) in enumerate(spans)
            ]
        }

    return json.dumps({"data": list(map(trace, range(count)))})
