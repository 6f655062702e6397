"""The output of go test -bench, as text or with -json."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers import assembly, json_text
from timingkit.readers.opened import Opened

NAMES = ("go",)
_NAME = re.compile(r"Benchmark\S*")
# What a benchmark prints comes between its name and its result.
_RESULT = re.compile(r"(?:Benchmark\S*)?\s+(\d{1,19})\s+(?:\S+ \S+\s+)*?(\d+(?:\.\d+)?(?:e[-+]?\d+)?) ns/op\b")
_SETTING = re.compile(r"(pkg|goos|goarch|cpu): (.*)")
_FAILURE = re.compile(r".*--- FAIL: (Benchmark\S*)")
_PROCESSORS = re.compile(r"-\d+$")


def claims(file: Opened) -> bool:
    if file.shape == "json lines":
        return '"Action"' in json_text.first_record(file.document) and b" ns/op" in file.document.data
    return any(map(_NAME.match, file.head)) and any(_RESULT.match(line[:1000]) for line in file.head)


def _lines(file: Opened) -> Iterator[tuple[int, str]]:
    if file.shape != "json lines":
        for piece in file.document.pieces():
            yield from ((number, raw[:1000].decode(errors="replace").rstrip()) for number, raw in piece.lines())
        return
    outputs = defaultdict[str, list[str]](list)
    for event in (each for objects in file.objects() for each in objects):
        outputs[event.get("Package", "")].append(event.get("Output", ""))
    yield from enumerate((line[:1000] for each in outputs.values() for line in "".join(each).split("\n")), 1)


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    settings = dict[str, str]()
    name = ""
    results = defaultdict[tuple[str, str], list[float]](list)
    failed = Counter[tuple[str, str]]()
    for number, line in _lines(file):
        name = found[0] if (found := _NAME.match(line)) else name
        if setting := _SETTING.match(line):
            settings[setting[1]] = setting[2].strip()
        elif failure := _FAILURE.match(line):
            failed[settings.get("pkg", ""), failure[1]] += 1
        elif name and (result := _RESULT.match(line)):
            results[settings.get("pkg", ""), name].append(float(result[2]) / 1e9)
        elif re.match(r"Benchmark\S*\s+\d", line):
            document.pass_over(number, "this result has no ns/op.")
    names = _short_names([*results, *failed], list(results))
    for each, count in failed.items():
        if not any(other[1].startswith(f"{each[1]}/") for other in failed):  # a parent fails with its child
            total = count + sum(len(values) for key, values in results.items() if names[key] == names[each])
            document.note(catalogue.FAILED_BENCHMARK, names[each], failed=count, count=total)
    series = [assembly.Series(names[each], seconds, True) for each, seconds in results.items()]
    yield assembly.benchmarks(document, "Go", series, [settings.get(each) for each in ("cpu", "goos", "goarch")])


def _short_names(benchmarks: list[tuple[str, str]], timed: list[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """The count of processors goes if all have the same, since it differs between machines."""
    suffixes = {"".join(_PROCESSORS.findall(name)) for _, name in timed}
    suffix = suffixes.pop() if len(suffixes) == 1 else ""
    short = {each: each[1].removesuffix(suffix) for each in benchmarks}
    packages = Counter(name for _, name in {(package, name) for (package, _), name in short.items()})
    return {each: f"{each[0]}.{name}" if packages[name] > 1 else name for each, name in short.items()}
