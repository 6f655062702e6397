"""timingkit bench."""

from __future__ import annotations

import os
import sys
import traceback
from argparse import Namespace
from pathlib import Path

from timingkit.analysis import suites
from timingkit.api.result import name_the_source
from timingkit.api.results import Comparison, judge_comparison
from timingkit.cli import console
from timingkit.driving.bench.alone import measure_alone
from timingkit.driving.bench.in_process import measure_in_turns
from timingkit.driving.bench.plan import DEFAULT_MAX_TIME, BenchPlan
from timingkit.driving.revisions import targets
from timingkit.driving.revisions.launcher import DEFAULT_TIMEOUT, Launcher
from timingkit.driving.revisions.manager import Manager
from timingkit.driving.revisions.repository import Revision
from timingkit.driving.revisions.targets import Target
from timingkit.findings import catalogue
from timingkit.model.errors import BAD_INPUT, InputError, fraction, positive
from timingkit.model.formatting import distinct, listing


def run(arguments: Namespace) -> int:
    named = [Target.parsed(text) for text in arguments.functions]
    setup = Target.parsed(arguments.setup) if arguments.setup else None
    names = [each.function for each in named]
    names = distinct(names if len(set(names)) == len(set(named)) else arguments.functions)
    _check_options(arguments)
    console.check_output(arguments, [str(each.file) for each in named])
    source = listing(list(dict.fromkeys(each.file.name for each in named)))
    if arguments.against is not None:
        result = _against(arguments, names, [*named, *filter(None, [setup])])
    else:
        sys.dont_write_bytecode = True
        try:
            functions = {name: target.load() for name, target in zip(names, named, strict=True)}
            max_time = arguments.max_time or DEFAULT_MAX_TIME
            plan = BenchPlan.checked(
                [functions], setup and setup.load(), arguments.margin, max_time, arguments.confidence
            )
            if len(named) == 1:
                name_the_source(alone := measure_alone(plan, arguments.require), source)
                return console.show_report(alone, arguments)
            result = measure_in_turns(plan)
        except (InputError, BrokenPipeError):
            raise
        except Exception:  # the function's own, whose status must not be that of a failed gate
            traceback.print_exc()
            return BAD_INPUT
    name_the_source(result, source)
    if arguments.fail_if_slower:
        judge_comparison(result, not arguments.lenient)
    status = console.show(result, arguments)
    return BAD_INPUT if any(each.code == catalogue.BROKEN_BENCHMARK.code for each in result.findings) else status


def _check_options(arguments: Namespace) -> None:
    compares = arguments.against is not None or len(arguments.functions) > 1
    for flag, value in (("--python", arguments.python), ("--timeout", arguments.timeout)):
        if value is not None and arguments.against is None:
            raise InputError(f"{flag} is for the workers of --against. Add that, or leave it out.")
    if arguments.require and compares:
        raise InputError("--require is for one function alone. For a comparison, use --fail-if-slower.")
    if arguments.fail_if_slower and not compares:
        raise InputError("--fail-if-slower needs something to compare with: a second function, or --against.")
    for flag, value in (("--max-time", arguments.max_time), ("--timeout", arguments.timeout)):
        if value is not None:
            positive(value, flag)
    fraction(arguments.confidence, "--confidence")


def _against(arguments: Namespace, names: list[str], used: list[Target]) -> Comparison:
    try:
        revision = Revision(used[0].file.parent, arguments.against)
    except InputError:  # a benchmark may be kept outside the project
        revision = Revision(Path.cwd(), arguments.against)
    with Launcher(revision, arguments.python, arguments.timeout or DEFAULT_TIMEOUT) as launcher:
        shared = [each for each in used if not each.is_the_code(revision, launcher.old)]
        job = {
            "server": targets.__name__,
            "folder": os.getcwd(),
            "targets": dict(zip(names, arguments.functions, strict=True)),
            "setup": arguments.setup,
            "margin": arguments.margin,
            "max_time": arguments.max_time,
            "level": arguments.confidence,
        }
        flags = {"python": "--python", "timeout": "--timeout"}
        tests = Manager(launcher, launcher.trees([each.file for each in shared]), job, flags).run(names, len(names))
        changed = {each.file.name for each in shared if each.may_hold_changed_code(revision, launcher.old)}
    for test in tests:
        if not test.benchmarks and not test.broken:
            raise InputError(f"{test.name} cannot be loaded: {test.error}")
    findings = [catalogue.SHARED_FILE(file=file, revision=revision.name) for file in sorted(changed)]
    return Comparison(suites.merged_changes([test.changes(revision.name) for test in tests], findings))
