"""timingkit export."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from timingkit._errors import InputError
from timingkit._words import count_of, spreadsheet_safe
from timingkit.cli import console
from timingkit.events.provenance import Provenance


def run(arguments: Namespace) -> None:
    output = arguments.output
    if output and not output.lower().endswith((".parquet", ".csv", ".csv.gz")):
        raise InputError(f"The format of {output} is not known. End its name in .parquet, .csv or .csv.gz.")
    arguments.format = "events"
    console.check_output(arguments)
    with console.progress_bar() as progress:
        events = console.read_runs(arguments.files, arguments, progress)
    for finding in Provenance.of(events).findings:
        console.say(str(finding))
    try:
        if output:
            Path(output).parent.mkdir(parents=True, exist_ok=True)
        if output and output.lower().endswith(".parquet"):
            events.to_parquet(output, index=False)
        else:
            texts = [name for name, kind in events.dtypes.items() if kind.kind == "O"]
            safe = {str(name): events[name].map(lambda text: spreadsheet_safe(str(text)), "ignore") for name in texts}
            events.assign(**safe).to_csv(output or sys.stdout, index=False)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {output or 'the events'}: {error.strerror or error}. Choose another place."
        ) from None
    if output:
        console.say(f"Wrote {count_of(len(events), 'event')} to {output}")
