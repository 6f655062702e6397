"""timingkit history."""

from __future__ import annotations

from argparse import Namespace

from timingkit.api.history import HistoryResult
from timingkit.cli import console
from timingkit.driving.history.checkouts import check_build
from timingkit.driving.history.log import Range
from timingkit.driving.history.run import HistoryRun, Settings
from timingkit.driving.history.suites import Suites
from timingkit.findings import catalogue
from timingkit.model.errors import BAD_INPUT, fraction, positive, share_below_one, whole


def run(arguments: Namespace) -> int:
    settings = _settings(arguments)
    suites = Suites.parsed(arguments.targets, arguments.setup, arguments.filter)
    console.check_output(arguments, list(map(str, suites.files)))
    commits = Range.parsed(arguments.range, near=suites.files[0])
    commits.refuse_if_unreadable()
    history_run = HistoryRun(commits, suites, settings)
    history = history_run.history()
    console.say_tracebacks(history_run.tracebacks)
    result = HistoryResult(history)
    if arguments.fail_if_slower:
        result.judge(strict=not arguments.lenient)
    status = console.status_of_benchmarks(result, console.show(result, arguments))
    none_can_run = any(each.entry == catalogue.LACKED_BY_EVERY_COMMIT for each in history.findings)
    return BAD_INPUT if none_can_run and not history.operations else status


def _settings(arguments: Namespace) -> Settings:
    check_build(arguments.build)
    return Settings(
        margin=share_below_one(arguments.margin, "--margin"),
        confidence_level=fraction(arguments.confidence, "--confidence"),
        has_a_gate=arguments.fail_if_slower,
        budget=None if arguments.budget is None else positive(arguments.budget, "--budget"),
        timeout=None if arguments.timeout is None else positive(arguments.timeout, "--timeout"),
        spacing=None if arguments.every is None else whole(arguments.every, "--every"),
        build=arguments.build,
        store=arguments.store,
    )
