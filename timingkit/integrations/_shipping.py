"""Packs a collector's records into numbered batches, for another machine."""

from __future__ import annotations

import json
import os
import sys
from typing import Any

from timingkit.recording.collector import Collector
from timingkit.recording.machine import describe_machine


class Shipper:
    def __init__(self, collector: Collector) -> None:
        self._collector, self._token, self._number = collector, os.urandom(8).hex(), 0
        self.untimed = 0
        """How many requests came with no duration."""

    def next_batch(self, last: bool) -> dict[str, Any]:
        store = self._collector._store
        store.seal()
        records = b"".join(store.take(sys.maxsize))
        # Every batch describes every channel, so that one lost batch spoils no other.
        header = {
            "sender": self._token,
            "number": self._number,
            "pid": os.getpid(),
            "machine": describe_machine(),
            "channels": self._collector._describe_channels(),
            "untimed": self.untimed,
            "status": self._collector._status(store.dropped) | {"closed": last},
        }
        self._number += 1
        return {"header": json.dumps(header), "records": records}
