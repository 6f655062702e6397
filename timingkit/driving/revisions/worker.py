"""The inside of a worker: it offers each benchmark to the manager, and times a batch whenever asked.

Messages are lines of JSON. For each test in turn, a worker sends {"offer": ...} for each benchmark and then
{"ended": ...}. After an offer it answers {"calls": ...} until it gets {}. It does nothing until it is spoken to.
"""

from __future__ import annotations

import contextlib
import importlib
import json
import os
import random
import resource
import signal
import sys
from collections.abc import Iterator
from typing import Any

from timingkit.driving.bench.local import LocalSides
from timingkit.driving.bench.plan import BenchPlan
from timingkit.driving.revisions.imports import OwnVersion
from timingkit.driving.revisions.trees import Trees
from timingkit.model.words import distinct

_MOST_PADDING = 2000
_LARGEST_PAD = 1200
_padding: list[bytes] = []


class Link:
    def __init__(self, incoming: int, outgoing: int) -> None:
        for descriptor in (incoming, outgoing):
            os.set_inheritable(descriptor, False)
        self._incoming = open(incoming, "rb")  # noqa: SIM115
        self._outgoing = outgoing
        self.job = self.receive()
        self._keys = list[str]()
        self.version = OwnVersion(Trees(**self.job["trees"]), self.job["is_baseline"], self.job["has_own_python"])

    def receive(self) -> Any:
        if not (line := self._incoming.readline()):
            raise KeyboardInterrupt  # the manager has gone, and fixtures should still be torn down
        return json.loads(line)

    def _send(self, message: dict[str, Any]) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._outgoing, json.dumps(message).encode() + b"\n")

    def _report(self, **message: Any) -> None:
        self._send(message | {"fault": self.version.fault(), "used_code": self.version.used_code})

    def tests(self) -> Iterator[str]:
        for test in self.job["tests"]:
            self.receive()
            yield test

    def end_test(self, error: str | None) -> None:
        self._keys = []
        self._report(ended=True, error=error, python=f"Python {sys.version}", shared=self.version.changed_but_shared)

    def offer(self, plan: BenchPlan, names: list[str], max_time: float | None) -> None:
        """Each function is a benchmark of its own, which the other worker has under the same name in a dict, or else
        at the same place among those that have none."""
        for name, (own, function) in zip(names, plan.functions.items(), strict=True):
            self._keys = distinct([*self._keys, f"named {own}" if plan.is_named else "unnamed"])
            self._report(
                offer=name, key=self._keys[-1], margin=plan.margin, max_time=max_time, level=plan.confidence_level
            )
            with LocalSides([function], plan.setup) as sides:
                self._serve(sides)
            self.receive()

    def _serve(self, sides: LocalSides) -> None:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        calls = 1
        with _pinned(self.job["core"]):
            while order := self.receive():
                if sides.arguments.setup:
                    _seed(order["seed"])
                reading = sides.begin_round(calls := order["calls"])(0, calls)
                self._send({"reading": reading, "most_calls": sides.most_calls})
        started_programs = resource.getrusage(resource.RUSAGE_CHILDREN) != children
        self._report(empty_call=sides.subjects[0].time_of_empty_call(calls), started_programs=started_programs)


@contextlib.contextmanager
def _pinned(core: int | None) -> Iterator[None]:
    before = None if core is None else os.sched_getaffinity(0)
    if core is not None:
        os.sched_setaffinity(0, [core])
    try:
        yield
    finally:
        if before:
            os.sched_setaffinity(0, before)


def _seed(seed: int) -> None:
    random.seed(seed)
    if numpy_random := sys.modules.get("numpy.random"):
        numpy_random.seed(seed)


def main() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    link = Link(*map(int, sys.argv[-2:]))
    # Or each launch of a version would lay its objects out alike, and repeat the same luck.
    _padding.extend(bytes(random.randrange(_LARGEST_PAD)) for _ in range(random.randrange(_MOST_PADDING)))
    _seed(link.job["seed"])
    sys.path[:0] = link.job["path"]
    serve = importlib.import_module(link.job["server"]).serve
    sys.meta_path.insert(0, link.version)
    serve(link)
