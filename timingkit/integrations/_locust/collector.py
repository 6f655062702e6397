"""The collector that a Locust process records into."""

from __future__ import annotations

from timingkit.api.collector import Collector, default_collector, folder_of, recorder_of

# It is the default one, so that tk.timed calls are reported too, unless that has a folder of its own to write.
collector = Collector() if folder_of(default_collector()) else default_collector()
recorder = recorder_of(collector)
