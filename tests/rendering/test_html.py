import os
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import timingkit as tk
from benchmarks.harness import seeded
from benchmarks.workloads import as_events
from tests.support import scenarios as s
from tests.support.families import Events, call, in_turn, with_an_n_plus_one
from timingkit.analysis import histograms
from timingkit.api.results import charts_of
from timingkit.model.spellings import IN_PYTHON
from timingkit.rendering.documents import suite
from timingkit.rendering.formats import written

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
    def opened(result, scripts=True):
        result.save(tmp_path / "page.html")
        page, trouble = browser.new_page(viewport={"width": 360, "height": 640}, java_script_enabled=scripts), []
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
    assert sorted(page.locator("tbody th").all_text_contents()) == sorted(NAMES)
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
        "Histogram",
        "Precision",
        "ticks",
        "Active users",
        "users' time",
        "job's time",
        "Uncertainty",
    ):
        assert title in captions


@pytest.mark.slow
def test_every_one_of_many_operations_has_its_charts_and_can_be_filtered(show):
    page = show(tk.report(operations([f"op {n}" for n in range(120)], 20)))
    assert page.locator(".operation:has(svg[aria-label='Histogram of durations'])").count() == 120
    page.fill("input", "OP 11")
    assert page.locator("tbody tr:visible").count() == page.locator(".operation:visible").count() == 11
    page.click("text='op 117'")
    assert page.locator("figure:visible").count() >= 3


SPEEDS = {"op 10": 2e-3, "op 9": 3.0, "op 100": 5e-4}


def test_the_table_sorts_by_value_and_reads_without_scripts(show):
    report = tk.report(s.both(*(s.calls(300, mean, name, kind="request") for name, mean in SPEEDS.items())))
    page = show(report)
    for heading, names in (
        ("mean", ["op 9", "op 10", "op 100"]),
        ("mean", ["op 100", "op 10", "op 9"]),
        ("operation", ["op 9", "op 10", "op 100"]),
    ):
        page.click(f"thead button:text-is('{heading}')")
        assert page.locator(".figures th[scope=row]").all_text_contents() == [*names, "all requests"]
    plain = show(report, scripts=False)
    assert plain.locator("td[data-label=p95]:visible").count() == 4
    assert plain.locator("input, button").count() == 0


def jmeter_file(path, factor=1):
    rng = seeded("jmeter page", factor)
    causes = np.repeat(["200", "503", "200", "<b>404", "200"], [1000, 30, 1470, 10, 490])
    rows = {"timeStamp": 1_797_544_106_000 + 100 * np.arange(3000), "elapsed": rng.poisson(50 * factor, 3000)}
    rows |= {"label": rng.choice(["cart", "search"], 3000), "responseCode": causes, "success": causes == "200"}
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("kind", ["report", "gate", "suite", "comparison"])
def test_a_phones_first_screen_has_the_source_the_date_the_verdict_and_a_figure(show, tmp_path, kind):
    file = jmeter_file(tmp_path / "orders.jtl") if kind != "suite" else s.jmh(tmp_path / "orders.json")
    result = tk.compare(jmeter_file(tmp_path / "old.jtl", 2), file) if kind == "comparison" else tk.report(file)
    if kind == "gate":
        result.require("mean < 1s", "p95 < 1s", "p99 < 1s")
    page = show(result)
    assert "orders.j" in page.inner_text("h1")
    assert ("file dated" if kind == "suite" else "17 Dec 2026 21:48 UTC") in page.inner_text("header")
    box = page.locator(".tiles b, td[data-label=mean], td[data-label=change]").first.bounding_box()
    assert box["y"] + box["height"] < 640


def test_failures_are_drawn_when_they_happened_and_by_cause(show, tmp_path):
    report = tk.report(jmeter_file(tmp_path / "orders.jtl"))
    failures = charts_of(report).overall.failures
    for cause, (count, began) in {"503": (30, 100), "<b>404": (10, 250)}.items():
        assert failures.counts[cause].sum() == count
        assert 0 <= began - failures.edges[failures.counts[cause].argmax()] < failures.edges[1]
    chart = show(report).locator("figure:has-text('Failures over time')").first
    assert chart.locator(".legend span").all_text_contents() == ["503 (30)", "<b>404 (10)"]


def test_a_comparison_overlays_its_sides_under_their_own_names(show, tmp_path):
    page = show(tk.compare(jmeter_file(tmp_path / "old/run.jtl"), jmeter_file(tmp_path / "new/run.jtl", 2)))
    chart = page.locator("figure:has-text('Histogram')").first
    assert chart.locator(".legend span").all_text_contents() == ["before: old/run.jtl", "after: new/run.jtl"]
    assert chart.locator("path.outlined").count() == 2


def test_a_late_operations_charts_are_in_the_runs_own_time():
    late = s.calls(200, name="late", ok=lambda t: t.index < 190).eval("start = start + 80")
    charts = charts_of(tk.report(s.both(s.calls(), late))).operations["late"]
    assert [*charts.timeline.x[[0, -1]], *charts.failures.edges[[0, -1]]] == pytest.approx([80, 81.99] * 2)
    assert charts.timeline.x[charts.timeline.failed].min() == pytest.approx(81.9)


def test_no_width_makes_the_page_scroll_sideways(show, tmp_path):
    page = show(tk.report(jmeter_file(tmp_path / "orders.jtl"), percentiles=[50, 75, 90, 95, 99]))
    for width in (320, 768, 880, 1024, 1200):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_test_runs_page_opens_with_its_worst_verdict():
    report, slower = tk.report(s.calls()), tk.compare(s.calls(), s.calls(mean=0.02))
    report.require("mean < 1s")
    page = written(suite.document(report._document(IN_PYTHON), slower._document(IN_PYTHON), IN_PYTHON), "html")
    assert page.index("times slower") < page.index("The gate passed")


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=50), st.sampled_from([0, 1e-3, 5]))
def test_a_histogram_holds_every_value(values, tick):
    found = histograms.histogram([np.array(values)], tick)
    assert found.shares[0].sum() == pytest.approx(1)
    assert (np.diff(found.edges) > 0).all()


def test_rounded_durations_make_no_comb():
    shares = histograms.histogram([np.tile(np.arange(20.0, 35), 1000)], tick=1).shares[0]
    assert shares.min() > 0.8 * shares.max()


def test_a_million_events_make_a_small_file(tmp_path):
    tk.report(operations("abcdefghij", 100_000)).save(tmp_path / "big.html")
    assert (tmp_path / "big.html").stat().st_size < 2e6


@pytest.mark.slow
def test_a_notebook_gets_a_fragment():
    report = tk.report(operations(["<i>"], 100))
    assert "<html" not in report._repr_html_()
    assert "&lt;i&gt;" in report._repr_html_()
    assert "<strong>" in report["<i>"].mean._repr_html_()


def test_a_deep_tree_reads_on_a_phone_and_its_small_branches_open(show):
    tree = in_turn("innermost", 100, call("tiny", 0.1))
    for level in range(30):
        tree = in_turn(f"block.blockquote{level}", 1, tree)
    page = show(tk.report(Events([tree]).table()))
    rows = page.locator(".tree tbody tr:visible")
    assert rows.count() == 31
    assert max(row.bounding_box()["height"] for row in rows.all()) < 80
    page.get_by_text("show 1 small").click()
    assert rows.count() == 32


def test_a_servers_page_has_its_endpoint_first_and_then_its_slow_and_typical_trees(show):
    page = show(tk.report(with_an_n_plus_one().table()))
    assert page.locator("tbody th").first.text_content() == "checkout"
    typical, slow = page.locator(".beside tr:has-text('load_item')").all_inner_texts()
    assert (typical.split(), slow.split()) == (["load_item", "3", "ms", "3"], ["load_item", "140", "ms", "140"])
    assert page.locator("summary:has-text('plan=large')").count() == 3
