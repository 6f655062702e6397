"""timingkit bench."""

from __future__ import annotations

import contextlib
import math
import sys
import traceback
from argparse import Namespace

from timingkit.analysis import suites
from timingkit.api.result import name_the_source
from timingkit.api.results import Comparison, Report
from timingkit.cli import console
from timingkit.driving.bench.alone import measure_alone
from timingkit.driving.bench.asv_alone import SuiteRun, notes_on_a_suite
from timingkit.driving.bench.asv_suite import AsvSuite
from timingkit.driving.bench.budget import Budget
from timingkit.driving.bench.directions import SUITE_LIMITS, Directions
from timingkit.driving.bench.in_process import measure_in_turns
from timingkit.driving.bench.names import SteadyNames
from timingkit.driving.bench.plan import DEFAULT_MAX_TIME, SUITE_MAX_TIME, BenchPlan
from timingkit.driving.revisions.launcher import Launcher
from timingkit.driving.revisions.manager import Manager
from timingkit.driving.revisions.repository import Revision
from timingkit.driving.revisions.schedule import Schedule
from timingkit.driving.revisions.targets import Targets
from timingkit.driving.revisions.versions import WORKING_TREE, Version, checked_python
from timingkit.findings import catalogue
from timingkit.model.errors import BAD_INPUT, InputError, fraction, positive
from timingkit.model.formatting import listing


def run(arguments: Namespace) -> int:
    chosen = Targets.parsed(arguments.functions, arguments.setup, arguments.filter)
    _check_options(arguments, chosen)
    console.check_output(arguments, list(map(str, chosen.files)))
    budget = Budget(arguments.budget) if arguments.budget else None
    sys.dont_write_bytecode = True
    if arguments.against is not None:
        result: Report | Comparison = _against(arguments, chosen, budget)
    else:
        try:
            with contextlib.redirect_stdout(sys.stderr):  # What a benchmark prints must not get into the result.
                result = (_of_a_suite if chosen.suite_files else _of_functions)(arguments, chosen, budget)
        except (InputError, BrokenPipeError):
            raise
        except Exception:  # the function's own, whose status must not be that of a failed gate
            traceback.print_exc()
            return BAD_INPUT
    name_the_source(result, chosen.label)
    return _show(result, arguments)


def _check_options(arguments: Namespace, chosen: Targets) -> None:
    compares = arguments.against is not None or len(chosen.functions) > 1
    for flag, value in (("--python", arguments.python), ("--timeout", arguments.timeout)):
        if value is not None and arguments.against is None:
            raise InputError(f"{flag} is for the workers of --against. Add that, or leave it out.")
    if chosen.suite_files and chosen.functions and arguments.against is None:
        raise InputError("Functions take turns, and a suite does not. Name only one kind, or add --against.")
    if arguments.require and compares:
        raise InputError("--require is for one function alone. For a comparison, use --fail-if-slower.")
    if arguments.fail_if_slower and not compares:
        raise InputError("--fail-if-slower needs something to compare with: a second function, or --against.")
    for name in ("max_time", "timeout", "budget"):
        if getattr(arguments, name) is not None:
            positive(getattr(arguments, name), f"--{name.replace('_', '-')}")
    fraction(arguments.confidence, "--confidence")


def _show(result: Report | Comparison, arguments: Namespace) -> int:
    if isinstance(result, Report):
        return console.status_of_benchmarks(result, console.show_report(result, arguments))
    return console.status_of_benchmarks(result, console.show_comparison(result, arguments))


def _of_functions(arguments: Namespace, chosen: Targets, budget: Budget | None) -> Report | Comparison:
    functions = {name: target.load() for name, target in chosen.functions.items()}
    setup = chosen.setup and chosen.setup.load()
    max_time = min(arguments.max_time or math.inf, budget.share(1)) if budget else arguments.max_time
    plan = BenchPlan.checked([functions], setup, arguments.margin, max_time or DEFAULT_MAX_TIME, arguments.confidence)
    return measure_in_turns(plan) if len(functions) > 1 else measure_alone(plan, arguments.require)


def _of_a_suite(arguments: Namespace, chosen: Targets, budget: Budget | None) -> Report:
    suite = AsvSuite(chosen.suite_files, SteadyNames(), chosen.wants)
    if not (suite.cases or suite.errors):
        raise _nothing_to_run(chosen, suite.left_out)
    max_time = arguments.max_time or (budget.seconds if budget else SUITE_MAX_TIME)
    terms = BenchPlan.terms(arguments.margin, max_time, arguments.confidence)
    if not budget:
        terms = terms._replace(directions=Directions(rounds=SUITE_LIMITS))
    suite_run = SuiteRun(suite, terms, budget)
    report = suite_run.report()
    console.say_tracebacks(suite_run.tracebacks)
    return report


def _against(arguments: Namespace, chosen: Targets, budget: Budget | None) -> Comparison:
    revision = Revision.near(chosen.files[0], arguments.against)
    python = checked_python(arguments.python)
    job = chosen.job(arguments.margin, arguments.max_time, arguments.confidence)
    with Launcher(arguments.timeout) as launcher:
        old = launcher.export(revision)
        baseline = Version.of(revision, old, chosen.benchmark_files(revision, old), python)
        manager = Manager(launcher, baseline, job, {"python": "--python", "timeout": "--timeout"}, Schedule(budget))
        suite = manager.run(None)
        changed = chosen.doubtful_files(revision, old)
    left_out = manager.inventory.left_out if manager.inventory else []
    if manager.inventory and not suite.tests:
        raise _nothing_to_run(chosen, left_out)
    skipped = []
    for test in suite.tests:
        if test.benchmarks or test.broken or not test.failure:
            continue
        if test.name in chosen.functions:
            raise InputError(f"{test.name} cannot be loaded: {test.failure.text}")
        if test.failure.kind == "skip":
            skipped.append(test.name)
        else:
            test.stop(WORKING_TREE, test.failure)
    console.say_tracebacks(suite.tracebacks)
    findings = [catalogue.SHARED_FILE(file=file.name, revision=revision.name) for file in changed]
    findings += notes_on_a_suite(left_out, skipped, manager.inventory.unused_settings if manager.inventory else [])
    return Comparison(suites.merged_changes([suite.changes()], findings))


def _nothing_to_run(chosen: Targets, left_out: list[str]) -> InputError:
    if chosen.patterns:
        return InputError(f"No benchmark in {chosen.label} matches {listing(chosen.patterns)}. Check --filter.")
    others = f" It has only kinds that timingkit does not measure: {listing(left_out)}." if left_out else ""
    return InputError(
        f"{chosen.label} has no function or method whose name begins with time_.{others} Name a function, as in "
        "bench.py:parse_large, or run a pytest suite with pytest --timingkit."
    )
