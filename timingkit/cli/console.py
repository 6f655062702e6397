"""What the commands share: reading with progress, and writing results."""

from __future__ import annotations

import glob
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from timingkit._errors import InputError
from timingkit._words import printable
from timingkit.cli.arguments import EXIT_CODES, READ_OPTIONS
from timingkit.events.run_writer import SUFFIX
from timingkit.readers import read
from timingkit.reporting import gate
from timingkit.reporting.as_text import wrapped
from timingkit.reporting.result import Result, format_of, write
from timingkit.reporting.sources import table_of


def progress_bar() -> Progress:
    """On standard error, and only on a terminal."""
    console = Console(stderr=True)
    columns = BarColumn(24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    return Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
        redirect_stdout=False,
    )


def read_runs(names: Sequence[str], arguments: Namespace, progress: Progress) -> pd.DataFrame:
    paths = [path for name in names for path in _expanded(name)]
    task, tables = progress.add_task("", total=None), []
    for number, path in enumerate(paths, 1):
        progress.update(task, description=printable(f"Reading {os.path.basename(path)} ({number} of {len(paths)})"))
        tables.append(read(path, **{name: getattr(arguments, name) for name in READ_OPTIONS}))
    progress.remove_task(task)
    return table_of(tables)


def _expanded(name: str) -> list[str]:
    """A pattern, or a folder that is no run folder, stands for the files in it."""
    if not os.path.exists(name):
        return sorted(glob.glob(name)) or [name]
    inside = sorted(glob.glob(os.path.join(glob.escape(name), "*")))
    return inside if inside and not any(SUFFIX in path for path in inside) else [name]


def check_output(arguments: Namespace) -> None:
    """Refuse a mistake before the long work, not after it."""
    if arguments.output and not arguments.format:
        format_of(arguments.output)
    for text in getattr(arguments, "require", ()):
        gate.parse(text)
    inputs = [name for key in ("files", "sides", "before", "after") for name in getattr(arguments, key, None) or ()]
    if arguments.output and os.path.realpath(arguments.output) in map(os.path.realpath, inputs):
        raise InputError(f"{arguments.output} is also an input, and would be overwritten. Choose another name.")


def show(result: Result[Any], arguments: Namespace, judgements: Sequence[gate.Judgement] = ()) -> int:
    """Write the result, and return the exit code."""
    format = arguments.format or (format_of(arguments.output) if arguments.output else "text")
    if arguments.output:
        write(arguments.output, result._render(format))
        say(f"Wrote {arguments.output}")
    else:
        sys.stdout.write(result._render(format))
        sys.stdout.flush()
    if format == "csv":  # which has no place for them
        for finding in result.findings:
            if finding.severity != "note":
                say(str(finding))
    if judgements:
        lines = [line for judgement in judgements for line in wrapped(str(judgement), rest="  ")]
        print("", *lines, sep="\n", file=sys.stdout if format == "text" else sys.stderr)
    return EXIT_CODES[gate.overall(judgements)]


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)
