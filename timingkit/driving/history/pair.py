"""One launch of two commits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from timingkit.analysis.history.line import Commit, Span
from timingkit.driving.bench.rounds import Rounds
from timingkit.driving.history.discovery import Kind
from timingkit.driving.revisions.dialogue import Dialogue, Listener, RemoteSides, TestEnded
from timingkit.driving.revisions.failures import Failure
from timingkit.driving.revisions.inventory import NO_SUCH_BENCHMARK
from timingkit.driving.revisions.turn import Offer, take_turn
from timingkit.driving.revisions.versions import Version
from timingkit.driving.revisions.worker_process import WorkerProcess
from timingkit.estimators.ratios.launches import Launch
from timingkit.estimators.ratios.paired import RARE

_OTHER_COURSE = Failure("error", "it offered its benchmarks in another order")


class Turn(NamedTuple):
    """A benchmark is measured for at `least` these seconds, and for a long launch if that takes at `most` those."""

    least: float
    most: float


class Order(NamedTuple):
    """`turns` maps each benchmark of a test that is wanted to its turn. One that is not yet `known` gets `usual`."""

    turns: Mapping[str, Turn]
    known: frozenset[str]
    usual: Turn


class Measured(NamedTuple):
    test: str
    offer: Offer
    launch: Launch
    started_programs: bool


class Missed(NamedTuple):
    """A commit could not run a benchmark."""

    test: str
    benchmark: str
    commit: Commit
    failure: Failure


class Ended(NamedTuple):
    """A test has ended. `offered` names the benchmarks that it had, and `failures` has what each commit raised."""

    test: str
    offered: list[str]
    failures: dict[Commit, Failure]
    shared: list[str]
    """These files have changed, and count as benchmarks only by their folder's name."""


class Pair:
    def __init__(
        self, span: Span, versions: list[Version], workers: list[WorkerProcess], listener: Listener, kind: Kind
    ) -> None:
        self._span = span
        self._versions = versions
        self._workers = workers
        self._listener = listener
        self._kind = kind
        self.current: str | None = None
        """This is the test that is under way."""

    def run(self, orders: Mapping[str, Order]) -> Iterator[Measured | Missed | Ended]:
        lacks = [self._lacks(side, orders) for side in range(2)]
        for worker, lacked in zip(self._workers, lacks, strict=True):
            worker.send({"tests": [test for test in orders if test not in lacked]})
        for test, order in orders.items():
            self.current = test
            old, new = (Dialogue(worker, self._listener) for worker in self._workers)
            for dialogue, lacked in zip((old, new), lacks, strict=True):
                if test in lacked:
                    dialogue.end_before_it_begins(lacked[test])
            yield from self._run_test(test, order, old, new)

    def _lacks(self, side: int, orders: Mapping[str, Order]) -> dict[str, Failure]:
        inventory = self._listener.inventory_of(self._workers[side])
        trees = self._versions[side].trees
        missing = [test for test in orders if test not in inventory.tests]
        return {test: inventory.why_it_lacks(test, self._kind.inventory, trees) for test in missing}

    def _run_test(self, test: str, order: Order, old: Dialogue, new: Dialogue) -> Iterator[Measured | Missed | Ended]:
        sides = dict(zip((old, new), self._span, strict=True))
        offered = []
        at_fault: list[tuple[str, Dialogue, Failure]] = []
        while "offer" in (message := new.ask()):
            offer = Offer.received(message)
            offered.append(offer.name)
            turn = order.turns.get(offer.name, None if offer.name in order.known else order.usual)
            if turn and not old.skip_to(offer.key):
                at_fault.append(
                    (offer.name, old, _OTHER_COURSE if offer.key in old.offered_keys else NO_SUCH_BENCHMARK)
                )
            elif turn:
                try:
                    yield _measured(test, offer, turn, old, new)
                    continue
                except TestEnded:
                    at_fault.append((offer.name, old if old.has_ended else new, _OTHER_COURSE))
            new.ask()  # This declines the offer.
        old.skip_to(None)
        never_offered = [name for name in order.turns if name not in offered]
        for dialogue in [new] if old.offered_keys else [old, new]:
            at_fault += [(name, dialogue, NO_SUCH_BENCHMARK) for name in never_offered]
        for name, dialogue, otherwise in at_fault:
            yield Missed(test, name, sides[dialogue], dialogue.failure or otherwise)
        failures = {commit: side.failure for side, commit in sides.items() if side.failure and not at_fault}
        yield Ended(test, offered, failures, [*old.latest.get("shared", ()), *new.latest.get("shared", ())])


def _measured(test: str, offer: Offer, turn: Turn, old: Dialogue, new: Dialogue) -> Measured:
    rounds = Rounds(RemoteSides((old, new)), side_count=2, deadline=math.inf, limits=offer.limits)

    def goes_on(seconds: float) -> bool:
        return rounds.fewest_calls < RARE and RARE * seconds / rounds.fewest_calls < turn.most

    launch = take_turn(offer, rounds, turn.least, goes_on)
    closings = [old.ask(), new.ask()]
    return Measured(test, offer, launch, any(each.get("started_programs") for each in closings))
