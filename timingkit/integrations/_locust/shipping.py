"""The sink that packs records into numbered batches, for another machine."""

from __future__ import annotations

import json
import os
from typing import Any

from timingkit.api.collector import MAX_EVENTS
from timingkit.recording.machine import describe_machine
from timingkit.recording.memory_sink import MemorySink
from timingkit.recording.recorder import Recorder

# By judgement. A batch repeats this many of the latest spells of high load, and the gatherer keeps the earlier ones.
_GENERATOR_LOADS_PER_BATCH = 20


class Shipper(MemorySink):
    """Each test has a new one, whose token tells its batches from those of other workers and other tests."""

    def __init__(self, recorder: Recorder) -> None:
        super().__init__(recorder, MAX_EVENTS)
        self._token = os.urandom(8).hex()
        self._batch_number = 0
        self.untimed_requests = 0
        """The count of requests that came with no duration."""

    def next_batch(self, last: bool) -> dict[str, Any]:
        """Take the records since the previous batch. `last` tells the gatherer that no more will come."""
        self.recorder.seal(self)
        records = b"".join(self.take())
        status = self.status()
        status["closed"] = last
        del status["pauses"]  # Every batch would repeat them all.
        status["strained"] = status["strained"][-_GENERATOR_LOADS_PER_BATCH:]
        # Every batch describes every channel, so that one lost batch spoils no other.
        header = {
            "sender": self._token,
            "number": self._batch_number,
            "pid": os.getpid(),
            "machine": describe_machine(),
            "channels": self.recorder.describe_channels(),
            "untimed": self.untimed_requests,
            "status": status,
        }
        self._batch_number += 1
        return {"header": json.dumps(header), "records": records}
