import json
import os
import re

import pytest

import timingkit as tk
from tests.support import SAMPLES, codes, needs_samples

pytestmark = needs_samples
FOLDERS = [SAMPLES, SAMPLES / "more", SAMPLES.parent / "cases/files"]
EXPECTED = {
    os.path.relpath(folder / file, SAMPLES): expected
    for folder in FOLDERS
    if folder.is_dir()
    for file, expected in json.loads((folder / "expected.json").read_text()).items()
}
if EXPECTED:
    EXPECTED["gatling/v3.14.3_binary_simulation.log"] = {"count": 25, "failed": 0, "mean_seconds": 0.58776}
ROUNDED = {"more/hdrhistogram/jhiccup.hlog": 1e-6, "../cases/files/batch_totals.csv": 1e-5}  # in the answer's digits


@pytest.mark.parametrize("file", [file for file in EXPECTED if "refuse" not in EXPECTED[file]])
@pytest.mark.slow
def test_counts_failures_and_means(file):
    expected = EXPECTED[file]
    events = tk.read(SAMPLES / file, **dict(re.findall(r"--(\w+) (\w+)", expected.get("options", ""))))
    assert (len(events), (~events["ok"]).sum()) == (expected["count"], expected["failed"] or 0)
    assert events["duration"].mean() == pytest.approx(expected["mean_seconds"], rel=ROUNDED.get(file, 1e-8))
    report = tk.report(events, warmup=0)
    assert sum(operation.count for operation in report.values()) == expected["count"]
    assert len(report) == expected.get("operations", len(report))
    assert expected.get("no_finding") not in codes(report)
    assert expected.get("finding_mentions", "") in " ".join(each.message for each in report.findings)
    if "users" in expected:
        assert report.law.users == expected["users"]
    for statistic in {"throughput", "error_rate"} & set(expected):
        assert getattr(*report.values(), statistic).value == pytest.approx(expected[statistic], rel=0.02)
    for name, each in expected.get("benchmarks", {}).items():
        assert report[name].mean.value == pytest.approx(each["mean_seconds"], rel=1e-8)


@pytest.mark.parametrize("file", [file for file in EXPECTED if "refuse" in EXPECTED[file]])
def test_a_file_without_raw_data_is_refused_with_a_remedy(file):
    with pytest.raises(tk.InputError, match=r"\b(Run|Add|Raise|Save|use) "):
        tk.read(SAMPLES / file)


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("ab/ab_503s.tsv", "order_lost"),
        ("hey/hey_503s.csv", "hidden_failures"),
        ("pyperf/timeit.json", "averaged_values"),
        ("jmeter/jm55_default.jtl", "think_inferred"),
        ("nginx/json_lines.log", "coarse_clock"),
    ],
)
def test_what_a_format_implies_is_a_finding(file, code):
    assert code in codes(tk.report(SAMPLES / file))


def test_end_timestamps_are_recognised():
    assert tk.report(SAMPLES / "jmeter/jm55_tab_end_timestamps.jtl").law.holds
