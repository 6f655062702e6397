"""The output of go test -bench, as text or with -json."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers import assembly, json_text
from timingkit.readers.document import Document
from timingkit.readers.formats.go_failures import RunFailure, is_output_of_failed_run
from timingkit.readers.opened import OpenedFile

NAMES = ("go",)
_LONGEST_LINE = 1000  # characters: the rest of a line is ignored, which bounds the time that a pattern takes
_NAME = re.compile(r"Benchmark\S*")
# What a benchmark prints comes between its name and its result.
_RESULT = re.compile(r"(?:Benchmark\S*)?\s+(\d{1,19})\s+(?:\S+ \S+\s+)*?(\d+(?:\.\d+)?(?:e[-+]?\d+)?) ns/op\b")
_RESULT_WITHOUT_TIME = re.compile(r"Benchmark\S*\s+\d")
_SETTING = re.compile(r"(pkg|goos|goarch|cpu): (.*)")
# This may follow unfinished output on its line. What b.Log wrote begins with its place in the source.
_FAILED_BENCHMARK = re.compile(r"(?!\s+\S+\.go:\d+: ).*--- FAIL: (Benchmark\S*)(?: \(.*\))?\s*$")
_PROCESSORS = re.compile(r"-\d+$")
_GO_EVENT = re.compile(r'"(Package|ImportPath)"')
_FAILING_ACTION = re.compile(rb'"Action": ?"(build-)?fail"')
_FAIL_LINE = re.compile(rb"(?m)^FAIL\b.*")


class _BenchmarkId(NamedTuple):
    package: str
    name: str


def claims(file: OpenedFile) -> bool:
    if file.shape == "json lines":
        return _has_go_events(file.document)
    head = [line[:_LONGEST_LINE] for line in file.head]
    has_results = any(map(_NAME.match, head)) and any(map(_RESULT.match, head))
    return has_results or is_output_of_failed_run(head)


def _has_go_events(document: Document) -> bool:
    first = json_text.first_record(document)
    if '"Action"' not in first:
        return False
    if b" ns/op" in document.data:
        return True
    # A run that failed may have no result. With a column named, the caller wants its tests' times as a table.
    return bool(_GO_EVENT.search(first) and _FAILING_ACTION.search(document.data) and not document.hints.duration)


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    output = _GoOutput(document)
    if file.shape == "json lines":
        output.read(_lines_of_events(document, output.run_failure))
    else:
        output.read(_lines_of_text(document))
    if how := output.run_failure.described():
        if not output.seconds:
            document.refuse(f"has no timings, since the run failed ({how}). Mend that, and run it again.")
        document.note(catalogue.FAILED_RUN, how=how)
    names = _short_names(timed=list(output.seconds), failed=list(output.failures))
    _note_failed_benchmarks(document, output, names)
    series = [assembly.BenchmarkValues(names[each], seconds, averaged=True) for each, seconds in output.seconds.items()]
    platform = [output.settings.get(each) for each in ("cpu", "goos", "goarch")]
    yield assembly.benchmarks(document, "Go", series, platform)


def _lines_of_text(document: Document) -> Iterator[tuple[int, str]]:
    for piece in document.pieces():
        for number, raw in piece.lines():
            yield number, raw[:_LONGEST_LINE].decode(errors="replace").rstrip()


def _lines_of_events(document: Document, run_failure: RunFailure) -> Iterator[tuple[int, str]]:
    """Puts the text of -json's events together again, one package after another."""
    outputs = defaultdict[str, list[str]](list)
    for piece in document.pieces():
        for event in json_text.objects(piece):
            outputs[event.get("Package", "")].append(event.get("Output", ""))
            run_failure.see_event(event)
        # Before Go 1.24, a failed build is reported as text among the events.
        for line in _FAIL_LINE.findall(piece.data):
            run_failure.see_line(line[:_LONGEST_LINE].decode(errors="replace").rstrip())
    lines = (line for texts in outputs.values() for line in "".join(texts).split("\n"))
    return enumerate((line[:_LONGEST_LINE] for line in lines), 1)


class _GoOutput:
    """What the lines say: the settings, each benchmark's results and failures, and whether the run failed."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self.settings: dict[str, str] = {}
        self.seconds = defaultdict[_BenchmarkId, list[float]](list)
        self.failures = Counter[_BenchmarkId]()
        self.run_failure = RunFailure()

    def read(self, lines: Iterable[tuple[int, str]]) -> None:
        package = ""
        running: _BenchmarkId | None = None
        for number, line in lines:
            if name := _NAME.match(line):
                running = _BenchmarkId(package, name[0])
            if setting := _SETTING.match(line):
                self.settings[setting[1]] = setting[2].strip()
                package = self.settings.get("pkg", "")
                self.run_failure.see_setting(setting[1])
            elif failure := _FAILED_BENCHMARK.match(line):
                self.failures[_BenchmarkId(package, failure[1])] += 1
            elif running and (result := _RESULT.match(line)):
                self.seconds[running].append(float(result[2]) / 1e9)
                self.run_failure.see_result()
            elif _RESULT_WITHOUT_TIME.match(line):
                self._document.pass_over(number, "this result has no ns/op.")
            else:
                self.run_failure.see_line(line)


def _note_failed_benchmarks(document: Document, output: _GoOutput, names: dict[_BenchmarkId, str]) -> None:
    for benchmark, failed in output.failures.items():
        if any(other.name.startswith(f"{benchmark.name}/") for other in output.failures):
            continue  # A parent fails with its child, which has the finding.
        name = names[benchmark]
        timed = sum(len(seconds) for each, seconds in output.seconds.items() if names[each] == name)
        document.note(catalogue.FAILED_BENCHMARK, name, failed=failed, count=failed + timed)


def _short_names(timed: list[_BenchmarkId], failed: list[_BenchmarkId]) -> dict[_BenchmarkId, str]:
    """The count of processors goes if all have the same, since it differs between machines.

    A name keeps its package only if another package has that name too.
    """
    suffixes = {"".join(_PROCESSORS.findall(each.name)) for each in timed}
    shared_suffix = suffixes.pop() if len(suffixes) == 1 else ""
    short = {each: each.name.removesuffix(shared_suffix) for each in (*timed, *failed)}
    distinct = {(each.package, name) for each, name in short.items()}
    packages_with = Counter(name for _, name in distinct)
    return {each: f"{each.package}.{name}" if packages_with[name] > 1 else name for each, name in short.items()}
