"""What the commands share: reading with progress, and writing results."""

from __future__ import annotations

import glob
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from timingkit.analysis import gate, requirements
from timingkit.api.files import format_of, write
from timingkit.api.read import read_batch
from timingkit.api.results import Report, Result, analysis_of, content_of, render
from timingkit.cli.arguments import EXIT_CODES, READ_OPTIONS
from timingkit.model.batch import Batch, as_runs
from timingkit.model.errors import InputError
from timingkit.readers.document import Hints
from timingkit.rendering import verdicts
from timingkit.rendering.as_text import wrapped
from timingkit.rendering.escaping import printable
from timingkit.storage.writer import SUFFIX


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


def read_runs(names: Sequence[str], arguments: Namespace, progress: Progress) -> Batch:
    paths = [path for name in names for path in _expanded(name)]
    hints = Hints(**{name: getattr(arguments, name) for name in READ_OPTIONS if name != "run"})
    task, batches = progress.add_task("", total=None), []
    for number, path in enumerate(paths, 1):
        progress.update(task, description=printable(f"Reading {os.path.basename(path)} ({number} of {len(paths)})"))
        batches.append(read_batch(path, arguments.run, hints))
    progress.remove_task(task)
    return as_runs(batches)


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
        requirements.parse(text)
    refuse_to_overwrite_inputs(arguments)


def refuse_to_overwrite_inputs(arguments: Namespace) -> None:
    inputs = [name for key in ("files", "sides", "before", "after") for name in getattr(arguments, key, None) or ()]
    if arguments.output and os.path.realpath(arguments.output) in map(os.path.realpath, inputs):
        raise InputError(f"{arguments.output} is also an input, and would be overwritten. Choose another name.")


def show_report(report: Report, arguments: Namespace) -> int:
    rules = arguments.require
    return show(report, arguments, gate.judge_requirements(analysis_of(report), rules) if rules else ())


def show(result: Result[Any], arguments: Namespace, judgements: Sequence[gate.Judgement] = ()) -> int:
    """Write the result, and return the exit code."""
    format = arguments.format or (format_of(arguments.output) if arguments.output else "text")
    if arguments.output:
        write(arguments.output, render(result, format))
        say(f"Wrote {arguments.output}")
    else:
        sys.stdout.write(render(result, format))
        sys.stdout.flush()
    if format == "csv":  # which has no place for them
        for finding in result.findings:
            if finding.severity != "note":
                say(str(finding))
    if judgements:
        lines = [
            line
            for judgement in judgements
            for line in wrapped(verdicts.line(judgement, content_of(result)), rest="  ")
        ]
        print("", *lines, sep="\n", file=sys.stdout if format == "text" else sys.stderr)
    return EXIT_CODES[gate.overall(judgements)]


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)
