"""Finds the tests that a history is to run."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from timingkit.driving.history.checkouts import BuildFailed
from timingkit.driving.revisions.dialogue import Listener, Message
from timingkit.driving.revisions.inventory import Inventory
from timingkit.driving.revisions.launcher import Launcher
from timingkit.driving.revisions.versions import Version
from timingkit.driving.revisions.worker_process import WorkerLost
from timingkit.model.errors import InputError


class Kind(NamedTuple):
    """The tests that one kind of worker runs."""

    job: Message
    inventory: Inventory

    @property
    def unloaded(self) -> dict[str, tuple[str, str]]:
        """Map each file that could not be loaded to the error and its traceback."""
        failures = self.inventory.failures.items()
        return {
            "conftest.py" if file == os.sep else os.path.relpath(file): (failure.text, failure.traceback)
            for file, failure in failures
            if failure.kind != "skip"
        }


def discover(
    launcher: Launcher, listener: Listener, job: Message, versions: Sequence[Callable[[], Version]], deadline: float
) -> Kind:
    """Ask a worker for each version in turn, until one can load every file. Failing that, the first one speaks."""
    found: list[Kind | WorkerLost] = []
    for version in versions:
        try:
            with launcher.workers(job, [version()], deadline) as (worker,):
                kind = Kind(job, listener.inventory_of(worker))
                worker.send({"tests": []})
        except BuildFailed:
            continue
        except WorkerLost as lost:
            found.append(lost)
            continue
        if not kind.unloaded:
            return kind
        found.append(kind)
    if isinstance(found[0], WorkerLost):
        why = " ".join(found[0].output.splitlines()[-3:])
        raise InputError(listener.worded(f"The benchmarks could not be listed. {found[0]} {why}"))
    return found[0]
