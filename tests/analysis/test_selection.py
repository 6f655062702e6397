import datetime
import json
import time

import numpy as np
import pytest

import timingkit as tk
from tests.support import codes, command

T = 1_700_000_000


def filled(path=None, **options):
    collector = tk.Collector(path, **options)
    for n in range(600):
        labels = {"region": "eu" if n % 3 else "=us, 1", "service": n % 2, "tier": None}
        collector.record("buy", 0.01 if n % 3 else 0.03, start=T + n, labels=labels, ok=n % 100 > 0)
    collector.record("plain", 1, start=T + 10.5)
    return collector


def counts(report):
    return {name: each.count for name, each in report.items()}


def test_by_splits_into_readable_keys_that_names_and_gates_understand():
    report = filled().report(by="region", names="buy")
    assert counts(report) == {'buy {region="=us, 1"}': 200, "buy {region=eu}": 400}
    assert report["buy {region=eu}"].labels == {"region": "eu"}
    assert report["buy {region=eu}"].total == pytest.approx(4)
    with pytest.raises(AssertionError, match=r"FAIL: buy \{region=\"=us"):
        report.require("buy mean < 20ms")
    assert counts(filled().report(by=["service", "region"], where={"service": 1, "region": ["eu", "x"]})) == {
        "buy {service=1, region=eu}": 200
    }


def test_evicted_events_are_counted_under_their_labels():
    report = filled(max_events=50).report(by="service", names="buy")
    assert [(each.count, each.failed) for each in report.values()] in ([(300, 6), (300, 0)], [(300, 0), (300, 6)])


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_an_export_keeps_labels_and_nesting(tmp_path, suffix):
    collector = filled(tmp_path / "run")
    with collector.timed("=outer"), pytest.raises(KeyError), collector.timed("inner", labels={"=odd": "007"}):
        raise KeyError("secret")
    file = tmp_path / f"events{suffix}"
    assert command("export", tmp_path / "run", "-o", file)[0] == 0
    assert {"region", "label_service", "error", "=odd"} <= set(tk.read(file))
    assert b"secret" not in file.read_bytes()
    reports = [tk.report(each, by=["region", "service", "=odd"]) for each in (collector, file)]
    assert counts(reports[0]) == counts(reports[1])
    assert [[b.name for b in each.children] for each in reports[1].tree if each.name == "=outer"] == [
        ['inner {"=odd"=007}']
    ]
    assert reports[1]['inner {"=odd"=007}'].failures == {"KeyError": 1}


def test_an_id_in_a_label_gives_way_and_the_other_labels_stay():
    collector = tk.Collector(max_names=20)
    for n in range(500):
        with collector.timed("a", labels={"id": str(n), "region": "ab"[n % 2]}):
            pass
    assert counts(collector.report(by="region")) == {"a {region=a}": 250, "a {region=b}": 250}
    report = collector.report(by="id")
    assert (len(report), report["a {id=(other)}"].count, "too_many_labels" in codes(report)) == (21, 480, True)


def test_a_report_says_what_failed():
    collector = tk.Collector()
    for n in range(100):
        collector.record(
            "a", 1, ok=n >= 30, labels={"status": 503 if n < 19 else None, "error": "Late" if n == 20 else None}
        )
    report = collector.report()
    assert report["a"].failures == {"503": 19, "unknown": 10, "Late": 1}
    assert "a: 30 failed, with 503 (19) and Late (1)." in str(report)
    assert "19 with 503, 1 with Late, 10 otherwise" in " ".join(report.to_text(verbose=True).split())


def test_a_comparison_takes_the_same_choices():
    slower = filled().events()
    slower.loc[slower["region"] == "eu", "duration"] *= 2
    result = tk.compare(filled(), slower, by="region", names="buy", last="5min")
    assert {each.labels["region"]: each.verdict for each in result.values()} == {"eu": "slower", "=us, 1": "same"}
    with pytest.raises(tk.InputError, match="is not events"):
        tk.compare([1, 2], [1, 2], by="region")


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize(
    ("window", "count"),
    [
        ({"last": 99.5}, 100),
        ({"since": "99.5s ago"}, 100),
        ({"since": T + 100, "until": datetime.datetime.fromtimestamp(T + 150)}, 50),
        ({"until": datetime.datetime.fromtimestamp(T + 200, datetime.UTC).isoformat(), "last": "1min"}, 60),
    ],
)
def test_a_window_has_the_events_that_ended_in_it(tmp_path, saved, window, count):
    with filled(tmp_path if saved else None) as collector:
        pass
    assert counts(tk.report(tmp_path if saved else collector, **window)) == {"buy": count}


def test_a_slow_start_of_a_window_is_no_warm_up():
    events = filled().events().query("name == 'buy'").assign(duration=np.random.default_rng(0).uniform(0.01, 0.02, 600))
    events.loc[300:340, "duration"] *= 10
    assert tk.report(events[300:])["buy"].warmup > 30
    assert tk.report(events, since=T + 300)["buy"].warmup == 0


def test_an_operation_that_fell_silent_has_its_rate_over_the_window():
    collector = filled()
    for n in range(3000):
        collector.record("dead", 0.001, start=T + 310 + n / 100)
    rates = {name: each.throughput for name, each in collector.report(last=300).items()}
    assert (rates["dead"].value, rates["dead"].reliable) == (pytest.approx(10, rel=0.01), False)
    assert rates["buy"].value == pytest.approx(1, rel=0.01)


def test_an_idle_program_passes_no_gate_on_old_events(tmp_path):
    collector = filled(tmp_path)
    with pytest.raises(AssertionError, match="nothing has ended"):
        tk.report(tmp_path, last="5min").require("buy p50 < 1s")
    collector.close()
    tk.report(tmp_path, last="5min").require("buy p50 < 1s")


def test_a_window_that_reaches_back_past_what_is_held_says_so():
    collector = filled(max_events=100)
    assert ["window" in codes(collector.report(last=last)) for last in (20, 900)] == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "regoin"}, "They have region and service"),
        ({"where": "region=eu"}, "must be a dict"),
        ({"last": 5, "since": T}, "Give one of them"),
        ({"since": "yesterday"}, "Give a time"),
        ({"since": T + 1, "until": T}, "must be earlier"),
        ({"last": 0}, "above zero"),
    ],
)
def test_a_bad_choice_is_refused(options, message):
    with pytest.raises(tk.InputError, match=message):
        filled().report(**options)


def test_no_match_is_an_empty_report_that_lists_the_values():
    report = filled().report(where={"region": "mars"})
    assert (len(report), "region=eu" in str(report)) == (0, True)
    with pytest.raises(tk.InputError, match="no timestamps"):
        tk.report(filled().events().assign(start=np.nan), last=5)


def test_the_commands_take_them_as_flags(tmp_path):
    filled(tmp_path).close()
    flags = "--by", "service", "--where", "region=eu", "--last", "299.5s", "--format", "json"
    operations = json.loads(command("report", tmp_path, *flags)[1])["operations"]
    assert sorted((each["labels"]["service"], each["count"]) for each in operations) == [("0", 100), ("1", 100)]
    assert command("export", tmp_path, "--since", T + 590)[1].count("\n") == 11


def test_watch_shows_only_what_is_recent_and_waits_for_it(tmp_path):
    assert "Waiting." in command("watch", tmp_path, "--count", 1)[1]
    collector = filled(tmp_path)
    for n in range(50):
        collector.record("\x1b[2Jnow", 0.25, start=time.time() - n, ok=n > 4, labels={"status": 200 if n > 4 else 503})
    status, out, _ = command("watch", tmp_path, "--count", 2, "--interval", "10ms")
    row = next(line for line in out.splitlines() if line.startswith("\\x1b[2Jnow "))
    assert (status, out.count("operation"), "buy" in out, "\x1b" in out) == (0, 2, False, False)
    assert (row.split()[1], row.split()[-1], "5 with 503" in " ".join(out.split())) == ("50", "10%!", True)
    assert command("watch", tmp_path / "missing")[0] == 2


def test_an_operations_repr_is_one_short_line():
    collector = tk.Collector()
    collector.record("a", 0.002)
    assert repr(collector.report()["a"]) == "<Operation 'a': 1 event, 0 failed, mean 2 ms, p50 2 ms, p95 2 ms>"
