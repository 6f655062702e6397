"""The manager's side of the messages during one test. `worker.py` describes them."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from timingkit.driving.bench.meter import MeasuredTime
from timingkit.driving.revisions.failures import Failure
from timingkit.driving.revisions.inventory import Inventory
from timingkit.driving.revisions.worker_process import WorkerProcess
from timingkit.model.errors import InputError

Message = dict[str, Any]


class TestEnded(Exception):
    """A worker's test ended in the middle of a benchmark."""


class WrongImport(InputError):
    """The worker for a `version` has imported something that is not that version."""

    def __init__(self, text: str, version: str) -> None:
        super().__init__(text)
        self.version = version


class Listener:
    """Sees each message from the workers. `phrases` has the caller's words for each {placeholder} in a text."""

    def __init__(self, phrases: Mapping[str, str]) -> None:
        self._phrases = phrases
        self.files: dict[str, str] = {}
        """This has the role of each file that a worker imported."""

    def next_from(self, worker: WorkerProcess) -> Message:
        message = worker.receive()
        if message.get("fault"):
            raise WrongImport(self.worded(message["fault"]), worker.version)
        self.files |= message.get("files", {})
        return message

    def inventory_of(self, worker: WorkerProcess) -> Inventory:
        return Inventory.received(self.next_from(worker)["inventory"])

    def worded(self, text: str) -> str:
        for name, phrase in self._phrases.items():
            text = text.replace(f"{{{name}}}", phrase)
        return text.rstrip()

    def refuse_if_no_code_is_used(self, root: str) -> None:
        if "code" not in self.files.values():
            raise InputError(
                f"The benchmarks import no code from {root}, so both sides would run the same. "
                "Keep the code apart from the tests and benchmarks, and install it with pip install -e."
            )


class Dialogue:
    def __init__(self, worker: WorkerProcess, listener: Listener) -> None:
        self.worker = worker
        self._listener = listener
        self.latest: Message = {}
        self.offered_keys: set[str] = set()
        self.has_timed = False
        """Whether it has timed anything of its latest offer."""
        worker.forget_output()

    @property
    def has_ended(self) -> bool:
        return "ended" in self.latest

    @property
    def failure(self) -> Failure | None:
        """What the test raised, once it has ended."""
        fields = self.latest.get("failure")
        return Failure(*fields) if fields else None

    def end_before_it_begins(self, failure: Failure) -> None:
        """This is for a test that the worker does not have."""
        self.latest = {"ended": True, "failure": failure}

    def ask(self, **order: Any) -> Message:
        """Send an order, and return the answer. An empty order tells the worker to go on to its next step."""
        if not self.has_ended:
            self.worker.send(order)
            self.latest = self._listener.next_from(self.worker)
            if "reading" in self.latest:
                self.has_timed = True
            elif "offer" in self.latest:
                self.has_timed = False
        return self.latest

    def skip_to(self, key: str | None) -> bool:
        """Pass over offers until the one with this key. Return False if the test ends first."""
        while not self.has_ended:
            message = self.ask()
            if "offer" in message:
                self.offered_keys.add(message["key"])
                if message["key"] == key:
                    return True
        return False


class RemoteSides:
    """Implements `rounds.Sides` for a pair of workers."""

    def __init__(self, dialogues: Sequence[Dialogue]) -> None:
        self._dialogues = dialogues
        self._random = random.Random()

    @property
    def most_calls(self) -> int | None:
        limits = [each.latest.get("most_calls") for each in self._dialogues]
        return min((limit for limit in limits if limit), default=None)

    def begin_round(self, calls: int) -> Callable[[int, int], MeasuredTime]:
        seed = self._random.getrandbits(32)  # With one seed, a random setup gives both sides the same arguments.

        def time(side: int, calls: int) -> MeasuredTime:
            answer = self._dialogues[side].ask(calls=calls, seed=seed)
            if "reading" not in answer:
                raise TestEnded
            return MeasuredTime(*answer["reading"])

        return time
