import os
import shutil

import numpy as np
import pandas as pd
import pytest

import timingkit as tk
from benchmarks.harness import seeded
from benchmarks.workloads import as_events

NAMES = ["<script>alert(1)</script><img src=//x>", "$a_b$ costs $5 & {{ 7 * 7 }}", "注文を確定する", "x" * 300]


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), chromium_sandbox=False if os.geteuid() == 0 else None
        )


@pytest.fixture
def show(browser, tmp_path):
    def opened(result):
        result.save(tmp_path / "page.html")
        page, trouble = browser.new_page(viewport={"width": 360, "height": 700}), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda each: trouble.append(each))
        page.on("request", lambda request: request.url.endswith("/page.html") or trouble.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert trouble == []
        return page

    return opened


def operations(names, n, factor=1):
    rng = seeded("html", n, factor)
    return pd.concat(as_events(rng.exponential(factor, n), ok=rng.random(n) > 0.01, name=name) for name in names)


def test_names_are_shown_as_typed(show):
    assert show(tk.report(operations(NAMES, 400))).locator("h3").all_text_contents() == sorted(NAMES)


def test_a_comparison_gives_each_verdict_in_words(show):
    page = show(tk.compare(operations(NAMES, 2000), operations(NAMES, 2000, 2)))
    assert page.locator("tbody th").all_text_contents() == sorted(NAMES)
    assert page.locator("tbody .tag").all_text_contents() == ["slower"] * 4


def test_users_stations_and_ticks_each_get_their_charts(show):
    closed = tk.simulate.closed_loop(users=5, service=tk.exponential(1), think=tk.exponential(5), duration=2000)
    station = tk.simulate.open_loop(interarrival=tk.exponential(1), service=0.5, jobs=1500)
    coarse = as_events(np.floor(seeded("coarse").random(500) + 0.2) * 0.004).assign(tick=0.004)
    page = show(tk.report(pd.concat([closed, station, coarse], ignore_index=True)))
    captions = " ".join(page.locator("figure:has(svg) figcaption").all_text_contents())
    for title in (
        "Duration over",
        "Percentiles",
        "Precision",
        "ticks",
        "Active users",
        "users' time",
        "job's time",
        "Uncertainty",
    ):
        assert title in captions


def test_500_operations_can_be_filtered(show):
    page = show(tk.report(operations([f"op {n}" for n in range(500)], 20)))
    page.fill("input", "op 49")
    assert page.locator("tbody tr:visible").count() == 11


def test_a_million_events_make_a_small_file(tmp_path):
    tk.report(operations("abcdefghij", 100_000)).save(tmp_path / "big.html")
    assert (tmp_path / "big.html").stat().st_size < 2e6


def test_a_notebook_gets_a_fragment():
    report = tk.report(operations(["<i>"], 100))
    assert "<html" not in report._repr_html_()
    assert "&lt;i&gt;" in report._repr_html_()
    assert "<strong>" in report["<i>"].mean._repr_html_()
