import json

import pytest

import timingkit as tk
from tests.support import SAMPLES, codes, needs_samples

pytestmark = needs_samples
EXPECTED = json.loads((SAMPLES / "expected.json").read_text()) if SAMPLES.is_dir() else {}


@pytest.mark.parametrize("file", [file for file in EXPECTED if "refuse" not in EXPECTED[file]])
def test_counts_failures_and_means(file):
    expected, events = EXPECTED[file], tk.read(SAMPLES / file)
    assert (len(events), (~events["ok"]).sum()) == (expected["count"], expected["failed"] or 0)
    assert events["duration"].mean() == pytest.approx(expected["mean_seconds"], rel=1e-8)
    report = tk.report(events, warmup=0)
    assert sum(operation.count for operation in report.values()) == expected["count"]
    for name, each in expected.get("benchmarks", {}).items():
        assert report[name].mean.value == pytest.approx(each["mean_seconds"], rel=1e-8)


@pytest.mark.parametrize("file", [file for file in EXPECTED if "refuse" in EXPECTED[file]])
def test_a_file_without_raw_data_is_refused_with_a_remedy(file):
    with pytest.raises(tk.InputError, match=r"\b(Run|Add|Raise|use) "):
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
