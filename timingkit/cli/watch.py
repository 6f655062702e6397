"""timingkit watch."""

from __future__ import annotations

import contextlib
import itertools
import os
import time
from argparse import Namespace
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.text import Text

from timingkit.api.report import report
from timingkit.api.results import summary_of
from timingkit.cli import console
from timingkit.model.errors import InputError, positive, whole
from timingkit.model.formatting import duration, moment
from timingkit.model.unpatched import real_epoch_time
from timingkit.recording.clocks import now
from timingkit.rendering.documents import live
from timingkit.rendering.escaping import printable
from timingkit.rendering.formats import as_screen

_SKEW = 60.0  # A writer's clock may be this many seconds ahead.


def run(arguments: Namespace) -> None:
    if not os.path.isdir(arguments.folder):
        raise InputError(f"{arguments.folder} is not a folder. Name the one that the program has as TIMINGKIT_PATH.")
    positive(arguments.last, "--last")
    positive(arguments.interval, "--interval")
    updates = itertools.count() if arguments.count is None else range(whole(arguments.count, "--count"))
    terminal = Console()
    due = 0.0
    display = Live(console=terminal, auto_refresh=False) if terminal.is_terminal else None
    with contextlib.suppress(KeyboardInterrupt), display or contextlib.nullcontext():
        for _ in updates:
            time.sleep(max(due - now(), 0))
            began = now()
            if display:
                display.update(Text("\n".join(_lines(arguments, *terminal.size)), no_wrap=True), refresh=True)
            else:
                print(*_lines(arguments, terminal.width, None), sep="\n", end="\n\n", flush=True)
            # Never more than half the time, since it shares the machine with the program that it watches.
            due = began + max(arguments.interval, 2 * (now() - began))


def _lines(arguments: Namespace, width: int, height: int | None) -> list[str]:
    until = real_epoch_time()
    title = printable(f"{arguments.folder}: the {duration(arguments.last)} up to {moment(until)}")
    options: dict[str, Any] = console.selection(arguments) | {
        "last": None,
        "since": until - arguments.last,
        "until": until + _SKEW,
    }
    try:
        summary = summary_of(report(arguments.folder, names=arguments.filter, **options))
    except InputError as error:  # The program may not have begun, or used that label yet.
        return [title, "", *as_screen.waiting(str(error), width)]
    return [title, "", *as_screen.lines(live.section(summary), width, height and height - 3)]
