"""timingkit run."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from argparse import Namespace

from timingkit.api.report import report
from timingkit.api.result import name_the_source
from timingkit.cli import console
from timingkit.cli.patterns import Patterns
from timingkit.events.sources import Sources
from timingkit.model.errors import InputError
from timingkit.storage.reader import RunFolder
from timingkit.storage.run_identity import found_run


def run(arguments: Namespace) -> int:
    name, command = _command(arguments)
    console.check_output(arguments, [] if arguments.module else [name])
    with _scratch() as scratch, _scratch() as for_patterns:
        patterns = Patterns(arguments.time, for_patterns)
        folder = os.path.abspath(arguments.path or os.environ.get("TIMINGKIT_PATH") or scratch)
        os.environ.pop("TIMINGKIT_RUN", None)
        launched = found_run(folder)
        variables = os.environ | {"TIMINGKIT_PATH": folder} | patterns.environment()
        try:
            process = subprocess.Popen(command, env=variables)
        except OSError as error:
            raise InputError(f"{name} cannot be started: {error.strerror}.") from None
        status = _wait_for(process)
        try:
            launched.follow()
            events = Sources([RunFolder.of_run(folder, launched.name)])
            options = console.report_options(arguments) | console.selection(arguments)
            result = report(events, names=arguments.filter, **options)
            name_the_source(result, name)
            if len(result) or not patterns.have_all_failed:
                console.show(result, arguments)
            patterns.refuse_the_unmatched(has_failed=bool(status))
        except InputError as error:
            if not status:
                raise
            console.say(f"timingkit: {error}")
    return 128 - status if status < 0 else status


def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="timingkit-", ignore_cleanup_errors=True)


def _command(arguments: Namespace) -> tuple[str, list[str]]:
    """Give the program's name, and what starts it."""
    program = arguments.program[1:] if arguments.program[:1] == ["--"] else arguments.program
    if arguments.module:
        return arguments.module[0], [sys.executable, "-m", *arguments.module, *program]
    if not program:
        raise InputError("Name a script, a command, or a module with -m, as in: timingkit run script.py")
    name, *rest = program
    # This environment's own commands come first, even if it is not activated.
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)])
    is_a_script = os.path.isfile(name) or os.path.exists(os.path.join(name, "__main__.py"))
    if is_a_script and not _is_a_binary(name):
        return name, [sys.executable, name, *rest]
    if found := shutil.which(name, path=path):
        return name, [found, *rest]
    raise InputError(f"{name} does not exist, as a script or as a command. Check the path, or use -m for a module.")


def _is_a_binary(path: str) -> bool:
    """This is such as another environment's Python."""
    if not (os.path.isfile(path) and os.access(path, os.X_OK | os.R_OK)):
        return False
    with open(path, "rb") as file:
        return file.read(4) in (b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


def _wait_for(process: subprocess.Popen[bytes]) -> int:
    # The terminal sends Ctrl-C to the program as well, so it is not passed on.
    interrupt = signal.signal(signal.SIGINT, lambda *_: None)
    terminate = signal.signal(signal.SIGTERM, lambda *_: process.terminate())
    try:
        return process.wait()
    finally:
        signal.signal(signal.SIGINT, interrupt)
        signal.signal(signal.SIGTERM, terminate)
