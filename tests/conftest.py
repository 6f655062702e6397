import os
import time

import pytest
from hypothesis import settings

import timingkit as tk
from tests.support import http_app
from timingkit.recording import engine

# For this process and those that it starts: outputs that do not depend on the terminal or the place.
os.environ |= {"COLUMNS": "80", "TZ": "UTC", "OPENBLAS_NUM_THREADS": "1"}
time.tzset()
settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(params=["C", "Python"])
def recorder(request, monkeypatch):
    """Runs a test on each hot path, in this process and in any that it starts."""
    if request.param == "Python":
        monkeypatch.setattr(engine, "native", None)
        monkeypatch.setenv("TIMINGKIT_PURE_PYTHON", "1")
    elif engine.NAME != "C":
        pytest.skip("the C extension is not built")
    return request.param


@pytest.fixture
def collector(recorder):
    return tk.Collector()


@pytest.fixture
def server():
    with http_app.running() as running:
        yield running
