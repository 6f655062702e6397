"""timingkit export."""

from __future__ import annotations

import sys
from argparse import Namespace

from timingkit.api.files import writing
from timingkit.cli import console
from timingkit.events.frames import to_frame
from timingkit.events.time_window import TimeWindow
from timingkit.findings.entry import all_worded
from timingkit.model.errors import InputError
from timingkit.model.formatting import count_of
from timingkit.model.spellings import as_flags
from timingkit.rendering.formats.as_csv import with_safe_texts
from timingkit.rendering.progress import ProgressBar


def run(arguments: Namespace) -> None:
    output = arguments.output
    if output and not output.lower().endswith((".parquet", ".csv", ".csv.gz")):
        raise InputError(f"The format of {output} is not known. End its name in .parquet, .csv or .csv.gz.")
    console.refuse_to_overwrite(output, arguments.files)
    window = TimeWindow.checked(arguments.last, arguments.since, arguments.until)
    with ProgressBar() as progress:
        batch = console.read_runs(arguments.files, arguments, progress).whole(window)
    for finding in all_worded(batch.facts.findings, as_flags(vars(arguments))):
        console.say(str(finding))
    events = to_frame(batch)
    with writing(output):
        if output and output.lower().endswith(".parquet"):
            events.to_parquet(output, index=False)
        else:
            with_safe_texts(events).to_csv(output or sys.stdout, index=False)
    if output:
        console.say(f"Wrote {count_of(len(events), 'event')} to {output}")
