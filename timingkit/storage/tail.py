"""Follows a run folder, giving each event once."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from typing import Any

from timingkit.model.errors import InputError
from timingkit.model.unpatched import import_safely
from timingkit.storage import layout
from timingkit.storage.segment_metadata import SegmentMetadata, read_metadata
from timingkit.storage.segment_reader import Channels, has_record, read_piece


class Tail:
    """`state` is plain JSON data, so that another process can go on from it."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._segments: dict[str, SegmentMetadata] = {}
        self.state: dict[str, Any] = {"files": {}, "writers": {}, "missed": 0}

    def new_events(self) -> Iterator[tuple[Any, Channels]]:
        """Each item is a batch of records. The state moves past it only once the next is asked for."""
        names = sorted(os.listdir(self._folder)) if os.path.isdir(self._folder) else []
        # A writer is done with a segment before it begins the next.
        last = {name.rsplit(".", 2)[0]: name for name in names if name.endswith(layout.SUFFIX)}
        files = self.state["files"] = {name: self.state["files"][name] for name in names if name in self.state["files"]}
        self.state["writers"] = {name: count for name, count in self.state["writers"].items() if name in last}
        self._segments = {name: self._segments[name] for name in last.values() if name in self._segments}
        for name in names:
            with contextlib.suppress(FileNotFoundError, InputError):  # deleted since, or not ours
                if name.endswith(layout.SUFFIX) and files.get(name) != "done":
                    yield from self._of_segment(name, is_last=last[name.rsplit(".", 2)[0]] == name)
                elif name.endswith(layout.ARROW_SUFFIX):
                    yield from self._of_arrow_file(name)

    def _of_segment(self, name: str, is_last: bool) -> Iterator[tuple[Any, Channels]]:
        segment = self._segments.get(name) or read_metadata(os.path.join(self._folder, name))
        if not segment or name != layout.segment_name(writer := segment.about["writer"], segment.about["segment"]):
            return
        self._segments[name] = segment
        files = self.state["files"]
        counts = self.state["writers"]
        first, known = files.get(name, (0, {}))
        if has_record(segment, first):
            piece = read_piece(segment, first, known={int(number): each for number, each in known.items()})
            yield piece.events, piece.channels
            missed = max(segment.about["events_before"] - counts.get(writer, 0), 0)
            counts[writer] = counts.get(writer, 0) + missed + len(piece.events)
            files[name] = (piece.end, piece.channels)
            self.state["missed"] += missed
        if not is_last:
            files[name] = "done"

    def _of_arrow_file(self, name: str) -> Iterator[tuple[Any, Channels]]:
        path = os.path.join(self._folder, name)
        old_size, given = self.state["files"].get(name, (0, 0))
        size = os.path.getsize(path)
        seen = 0
        writer = size != old_size and import_safely("timingkit.storage.arrow_reader").ArrowReader.opened(path)
        for part in writer.parts(-math.inf, math.inf) if writer else ():
            for batch in part.batches:
                yield {field: values[max(given - seen, 0) :] for field, values in batch.items()}, part.channels
                seen += len(batch["code"])
        self.state["files"][name] = size, max(seen, given)
