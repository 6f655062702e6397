"""What the commands share: reading with progress, and writing results."""

from __future__ import annotations

import glob
import io
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import Any

from timingkit.analysis.operations.selection import Selection
from timingkit.api.files import format_of, write
from timingkit.api.read import opened
from timingkit.api.result import GatedResult, Result, findings_of, gate_of, outcome_of, render
from timingkit.api.results import Comparison, Report, judge_comparison, judge_report
from timingkit.api.saved import saved_comparison
from timingkit.cli.arguments import READ_OPTIONS, build_parser
from timingkit.events.batch import Stream
from timingkit.events.sources import Sources
from timingkit.findings import catalogue
from timingkit.model.errors import BAD_INPUT, EXIT_CODES, INTERRUPTED, InputError
from timingkit.model.formatting import listing
from timingkit.model.requirement import parse_requirement
from timingkit.model.spellings import Spellings, as_flags
from timingkit.readers.hints import Hints
from timingkit.rendering.escaping import printable
from timingkit.rendering.formats import as_text
from timingkit.rendering.progress import ProgressBar
from timingkit.storage.layout import SUFFIXES, UNSAVED_MARK

_OPTIONS_OF_A_SAVED_COMPARISON = ("files", "sides", "format", "output", "verbose", "fail_if_slower", "lenient")


def read_runs(names: Sequence[str], arguments: Namespace, progress: ProgressBar) -> Sources:
    paths = [path for name in names for path in _expanded(name)]
    given = {name: getattr(arguments, name) for name in READ_OPTIONS if name != "run"}
    hints = Hints(format=given.pop("from"), **given)
    streams = list[Stream]()
    for number, path in enumerate(paths, 1):
        progress.show(text=f"Reading {os.path.basename(path)} ({number} of {len(paths)})")
        streams.append(opened(path, arguments.run, hints))
    return Sources(streams)


def saved_alone(names: Sequence[str], arguments: Namespace) -> Comparison | None:
    """Open a saved comparison, if that is all that was named. It can be shown and gated on, but not worked out anew."""
    comparison = saved_comparison(names[0], arguments.command == "report") if len(names) == 1 else None
    if comparison is None:
        return None
    defaults = vars(build_parser().parse_args([arguments.command]))
    given = [name for name, value in vars(arguments).items() if value != defaults[name]]
    if refused := [name for name in given if name not in _OPTIONS_OF_A_SAVED_COMPARISON]:
        flags = listing(list(as_flags(refused).values()))
        raise InputError(f"{names[0]} is a finished comparison, which {flags} cannot change. Leave that out.")
    return comparison


def report_options(arguments: Namespace) -> dict[str, Any]:
    """These are the options that `tk.report` and `tk.load.run` share."""
    options = {name: getattr(arguments, name) for name in ("warmup", "assume_steady", "sort", "percentiles")}
    return options | {"confidence_level": arguments.confidence}


def selection(arguments: Namespace) -> dict[str, Any]:
    """These are the options of `tk.report` that choose among events, as far as this command has them."""
    where: dict[str, list[str]] = {}
    for label, value in getattr(arguments, "where", ()):
        where.setdefault(label, []).append(value)
    return {name: getattr(arguments, name, None) for name in ("by", "last", "since", "until")} | {"where": where}


def _expanded(name: str) -> list[str]:
    """A pattern, or a folder that is no run folder, stands for the files in it."""
    if not os.path.exists(name):
        return sorted(glob.glob(name)) or [name]
    inside = sorted(glob.glob(os.path.join(glob.escape(name), "*")))
    return inside if inside and not any(map(_is_of_a_run, inside)) else [name]


def _is_of_a_run(path: str) -> bool:
    return path.partition(UNSAVED_MARK)[0].endswith(SUFFIXES)


def check_output(arguments: Namespace, inputs: Sequence[str]) -> None:
    """Refuse a mistake before the long work, not after it."""
    if arguments.output and not arguments.format:
        format_of(arguments.output)
    Selection.checked(**selection(arguments))
    for text in getattr(arguments, "require", ()):
        parse_requirement(text)
    has_gate = getattr(arguments, "require", None) or getattr(arguments, "fail_if_slower", None)
    if getattr(arguments, "lenient", False) and not has_gate:
        gate = " or ".join(f"--{name.replace('_', '-')}" for name in ("require", "fail_if_slower") if name in arguments)
        raise InputError(f"--lenient changes a gate, and there is none. Add {gate}.")
    refuse_to_overwrite(arguments.output, inputs)


def refuse_to_overwrite(output: str | None, inputs: Sequence[str]) -> None:
    """It goes by the file itself, so that patterns, folders, links and standard input are all seen through."""
    paths = [path for name in inputs for path in _expanded(name)]
    in_folders = [
        each for path in paths for each in glob.glob(os.path.join(glob.escape(path), "*")) if _is_of_a_run(each)
    ]
    if output and os.path.isfile(output) and any(_is_same_file(path, output) for path in paths + in_folders):
        raise InputError(f"{output} is also an input, and would be overwritten. Choose another name.")


def _is_same_file(path: str, other: str) -> bool:
    try:
        return os.path.samestat(os.stat(sys.stdin.fileno() if path == "-" else path), os.stat(other))
    except (OSError, ValueError):
        return False


def show_report(report: Report, arguments: Namespace) -> int:
    if arguments.require:
        judge_report(report, arguments.require, not arguments.lenient)
    return show(report, arguments)


def show_comparison(comparison: Comparison, arguments: Namespace) -> int:
    if getattr(arguments, "fail_if_slower", False):
        judge_comparison(comparison, not arguments.lenient)
    return show(comparison, arguments)


def show(result: GatedResult[Any], arguments: Namespace) -> int:
    """Write the result, and return the exit code. A gate's verdict always reaches the terminal."""
    is_text = format_wanted(arguments) == "text"
    if arguments.output or not is_text:
        for line in as_text.gate_lines(gate_of(result, _flags(arguments))):
            print(line, file=sys.stdout if is_text else sys.stderr, flush=True)
    return put(result, arguments)


def status_of_benchmarks(result: Result[Any], status: int) -> int:
    """Ctrl-C and a broken benchmark come before the `status` of any gate."""
    codes = {each.code for each in result.findings}
    if catalogue.SUITE_INTERRUPTED.code in codes:
        return INTERRUPTED
    return BAD_INPUT if catalogue.BROKEN_BENCHMARK.code in codes else status


def format_wanted(arguments: Namespace) -> str:
    return str(arguments.format or (format_of(arguments.output) if arguments.output else "text"))


def put(result: Result[Any], arguments: Namespace) -> int:
    """Write the result alone, and return the exit code."""
    text = render(result, format_wanted(arguments), arguments.verbose, _flags(arguments))
    if arguments.output:
        write(arguments.output, text)
        say(f"Wrote {arguments.output}")
    else:
        if format_wanted(arguments) != "text" and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")  # It is as in a file.
        sys.stdout.write(text)
        sys.stdout.flush()
    if format_wanted(arguments) == "csv":  # It has no place for the findings.
        for finding in findings_of(result, _flags(arguments)):
            if arguments.verbose or finding.severity != "note":
                say(str(finding))
    return EXIT_CODES[outcome_of(result)]


def _flags(arguments: Namespace) -> Spellings:
    """Advice names only the options that this command has."""
    flags = as_flags(vars(arguments))
    if getattr(arguments, "budget", None) and not getattr(arguments, "max_time", None):
        # Then the budget is what limits each benchmark.
        flags["max_time"] = flags["budget"]
    return flags


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def say_tracebacks(tracebacks: Iterable[str]) -> None:
    for text in tracebacks:
        for line in [*text.splitlines(), ""]:
            say(line)
