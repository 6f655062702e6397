"""timingkit export."""

from __future__ import annotations

import sys
from argparse import Namespace

from timingkit.analysis.links import has_links
from timingkit.api.files import writing
from timingkit.cli import console
from timingkit.events.frames import to_frame
from timingkit.events.time_window import TimeWindow
from timingkit.findings.entry import all_worded
from timingkit.model.errors import InputError
from timingkit.model.formatting import count_of
from timingkit.model.spellings import as_flags
from timingkit.rendering import trace_events
from timingkit.rendering.formats.as_csv import with_safe_texts
from timingkit.rendering.progress import ProgressBar

_TRACE = ".trace.json"


def run(arguments: Namespace) -> None:
    output = arguments.output
    if output and not output.lower().endswith((".parquet", ".csv", ".csv.gz", _TRACE)):
        raise InputError(f"The format of {output} is not known. End its name in .parquet, .csv, .csv.gz or {_TRACE}.")
    console.refuse_to_overwrite(output, arguments.files)
    window = TimeWindow.checked(arguments.last, arguments.since, arguments.until)
    with ProgressBar() as progress:
        batch = console.read_runs(arguments.files, arguments, progress).whole(window)
    for finding in all_worded(batch.facts.findings, as_flags(vars(arguments))):
        console.say(str(finding))
    suffix = (output or "").lower()
    if batch.facts.pauses and has_links(batch.table) and not suffix.endswith((_TRACE, ".parquet")):
        console.say("CSV has no place for garbage collections, so a report on it cannot name them. Parquet keeps them.")
    if suffix.endswith(_TRACE) and batch.table["start"].isna().any():
        raise InputError("Some of these events have no timestamps, so they make no trace. Export them as .csv.")
    with writing(output):
        if suffix.endswith(_TRACE):
            with open(output, "w", encoding="ascii") as file:
                trace_events.write(batch.table, batch.facts.pauses, file)
        elif suffix.endswith(".parquet"):
            to_frame(batch).to_parquet(output, index=False)
        else:
            with_safe_texts(to_frame(batch)).to_csv(output or sys.stdout, index=False)
    if output:
        console.say(f"Wrote {count_of(len(batch.table), 'event')} to {output}")
