"""Each output format, whole, on fixed inputs. UPDATE_GOLDEN=1 rewrites the files; then read the diff."""

import os
import re
from pathlib import Path

import pytest

import timingkit as tk
from tests.support import command

HERE = Path(__file__).parent
CASES = {
    "load-test": ["report", "inputs/shop.jtl", "--require", "checkout p95 < 1s", "--require", "checkout mean < 1ms"],
    "verbose": ["report", "inputs/shop.jtl", "--verbose", "--sort", "name", "--percentiles", "75,99.5"],
    "bare-values": ["report", "inputs/bare.csv"],
    "station": ["report", "inputs/station.csv"],
    "run-folder": ["report", "run-format-1"],
    "comparison": ["compare", "inputs/before.csv", "inputs/after.csv", "--fail-if-slower"],
}
SUFFIXES = {"text": "txt", "json": "json", "markdown": "md", "csv": "csv", "html": "html"}


def portable(text):
    """Without what other versions of the libraries may change: the last digits, and the drawing of charts."""
    text = re.sub(r"\d+\.\d{8,}(e-?\d+)?", lambda number: f"{float(number[0]):.6g}", text)
    text = re.sub(r"<svg viewBox.*?</svg>|<style>.*?</style>|<script>.*?</script>", "…", text, flags=re.DOTALL)
    text = re.sub(r"file dated [^<]*", "file dated …", text)
    return text.replace(f"timingkit {tk.__version__}", "timingkit")


@pytest.mark.parametrize("format", SUFFIXES)
@pytest.mark.parametrize("case", CASES)
def test_an_output_is_as_it_was(monkeypatch, case, format):
    monkeypatch.chdir(HERE)
    _, printed, errors = command(*CASES[case], "--format", format)
    assert printed, errors
    output = portable(printed)
    golden = Path(f"golden/{case}.{SUFFIXES[format]}")
    if os.environ.get("UPDATE_GOLDEN"):
        golden.write_text(output, encoding="utf-8")
    assert output == golden.read_text(encoding="utf-8")
