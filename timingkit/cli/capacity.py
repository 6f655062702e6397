"""timingkit capacity."""

from __future__ import annotations

from argparse import Namespace

from timingkit.api.capacity import Capacity, of_recorded_test
from timingkit.api.result import content_of, name_the_source
from timingkit.cli import console
from timingkit.cli.arguments import READ_OPTIONS, parse_time
from timingkit.cli.urls import Urls, files_read
from timingkit.driving.capacity.capacity_test import CapacityTest
from timingkit.driving.load.session import Progress
from timingkit.model.errors import InputError
from timingkit.model.formatting import significant
from timingkit.rendering.documents.capacity import answer
from timingkit.rendering.progress import ProgressBar

_OF_A_SEARCH = ("vary", "max_users", "max_rate", "max_time", "precision")
_OF_URLS = ("think", "method", "header", "body", "timeout", "weight")


def run(arguments: Namespace) -> int:
    is_search = any("://" in each for each in arguments.targets)
    console.check_output(arguments, files_read(arguments) if is_search else arguments.targets)
    for option in READ_OPTIONS if is_search else (*_OF_A_SEARCH, *_OF_URLS):
        if getattr(arguments, option) not in (None, []):
            raise InputError(f"--{option.replace('_', '-')} is for {'a file' if is_search else 'a URL'}. Leave it out.")
    result = _searched(arguments) if is_search else _read(arguments)
    if arguments.output or console.format_wanted(arguments) != "text":
        console.say(answer(content_of(result)))
    return console.put(result, arguments)


def _read(arguments: Namespace) -> Capacity:
    if len(arguments.targets) > 1:
        raise InputError("Name one stepped test, or URLs that begin with http:// or https://.")
    with ProgressBar() as progress:
        return of_recorded_test(
            console.read_runs(arguments.targets, arguments, progress), arguments.require, arguments.confidence
        )


def _searched(arguments: Namespace) -> Capacity:
    urls = Urls(arguments.targets, arguments)
    options = {name: value for name in _OF_A_SEARCH if (value := getattr(arguments, name)) is not None}
    with ProgressBar() as bar:

        def show(progress: Progress) -> None:
            unit = "a second" if test.goal.is_rate else "users"
            load = f"{significant(test.plan.load if test.plan else 0, 6)} {unit}"
            bar.show(text=f"Step {len(test.search.steps) + 1}: {load}, {progress.failed:,} failed")

        think = parse_time(arguments.think or "0")
        test = CapacityTest(
            urls.actions, arguments.require, arguments.confidence, think=think, progress=show, **options
        )
        result = test.run(urls.connected())
    name_the_source(result, urls.hosts)
    return result
