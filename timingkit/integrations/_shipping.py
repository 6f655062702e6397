"""The sink that packs records into numbered batches, for another machine."""

from __future__ import annotations

import json
import os
from typing import Any

from timingkit.api.collector import MAX_EVENTS
from timingkit.recording.machine import describe_machine
from timingkit.recording.memory_sink import MemorySink
from timingkit.recording.recorder import Recorder

_RECENT_STRAINS = 20  # whoever receives them keeps the earlier ones


class Shipper(MemorySink):
    def __init__(self, recorder: Recorder) -> None:
        super().__init__(recorder, MAX_EVENTS)
        self._token = os.urandom(8).hex()
        self._number = 0
        self.untimed = 0
        """How many requests came with no duration."""

    def next_batch(self, last: bool) -> dict[str, Any]:
        self.recorder.seal(self)
        records = b"".join(self.take())
        status = self.status()
        # Every batch describes every channel, so that one lost batch spoils no other.
        header = {
            "sender": self._token,
            "number": self._number,
            "pid": os.getpid(),
            "machine": describe_machine(),
            "channels": self.recorder.describe_channels(),
            "untimed": self.untimed,
            "status": status | {"closed": last, "strained": status["strained"][-_RECENT_STRAINS:]},
        }
        self._number += 1
        return {"header": json.dumps(header), "records": records}
