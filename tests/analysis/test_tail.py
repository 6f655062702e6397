"""Why the slowest calls are slow, on made-up events whose answer is known."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import timingkit as tk
from benchmarks.harness import seeded
from tests.support import assert_share_at_least, assert_share_at_most
from tests.support.families import MS, Events, InPieces, call, in_turn, random_tree, two_services, with_an_n_plus_one
from timingkit.analysis.operations import grouping
from timingkit.estimators import tails
from timingkit.events.facts import Facts, Pause
from timingkit.events.sources import Sources


def tail_of(source, name="checkout", **options):
    return tk.report(source, warmup=0, **options)[name].tail


def said(source):
    return " ".join(str(tk.report(source, warmup=0)).split())


def test_more_calls_are_told_from_slower_ones_and_the_label_is_named():
    events = with_an_n_plus_one().table()
    tail = tail_of(events)
    first = tail.causes[0]
    assert (tail.threshold, tail.typical, tail.extra) == pytest.approx((152 * MS, 15 * MS, 137 * MS))
    assert (first.name, first.calls, first.typical_calls) == ("load_item", 140, 3)
    assert (first.extra, first.from_more_calls, first.share) == pytest.approx((137 * MS, 137 * MS, 1))
    assert [(each.label, each.value, each.share, each.other_share) for each in tail.labels] == [("plan", "large", 1, 0)]
    assert (tail.count, tail.bursts) == (10, None)
    assert (
        "The slowest 1% of checkout take 137 ms longer than the usual 15 ms. 100% of that is in load_item, called 140 "
        "times instead of 3. 100% of them have plan=large, against 0% of the rest."
    ) in said(events)
    assert json.loads(tk.report(events).to_json())["operations"][0]["tail"]["causes"][0]["name"] == "load_item"


def test_of_calls_that_ran_at_once_only_the_last_to_end_counts():
    def request(n):
        is_slow = n % 100 == 5
        both = [(0, call("quick", 60 if is_slow else 1)), (0, call("slow", 100 if is_slow else 10))]
        return call("checkout", 101 if is_slow else 11, *both, (1, call("left running", 500)))

    extras = {each.name: each.extra for each in tail_of(Events(map(request, range(1000))).table()).causes}
    assert extras == pytest.approx({"slow": 90 * MS, "quick": 0, "left running": 0, "checkout": 0}, abs=1e-6)


@pytest.mark.parametrize("number", range(3))
def test_the_causes_add_up_to_the_extra_time(number):
    rng = seeded("sums of a tail", number)
    table = Events(random_tree(rng) for _ in range(300)).table()
    tail = tail_of(table[(table["callers"] == "") | (rng.random(len(table)) < 0.9)])
    assert sum(each.extra for each in tail.causes) == pytest.approx(tail.extra)


def test_a_call_under_a_main_that_ran_once_has_a_tail_too():
    requests = [in_turn("checkout", 1, call("pay", 90 if n % 100 == 3 else 5)) for n in range(1000)]
    tail = tail_of(Events([in_turn("main", 1, *requests)]).table())
    assert tail.causes[0].name == "pay"


def test_too_few_calls_have_no_tail_and_a_short_one_has_no_sentence():
    assert tail_of(with_an_n_plus_one(99).table()) is None
    even = Events(in_turn("checkout", 1, call("pay", 10 + n % 97 / 20)) for n in range(1000)).table()
    assert tail_of(even).causes[0].name == "pay"
    assert "The slowest" not in said(even)


def test_a_collection_is_taken_out_of_the_call_that_it_landed_in():
    slow = range(50, 1000, 100)
    events = Events(in_turn("checkout", 1, call("pay", 45 if n in slow else 5)) for n in range(1000))
    pauses = tuple(Pause(1, events.start_of(n) + 2 * MS, 40 * MS) for n in slow)
    first = tail_of(events.batch(Facts(pauses=pauses))).causes[0]
    assert (first.name, first.calls, first.share) == ("garbage collection", 1, pytest.approx(1, abs=1e-4))


@pytest.mark.parametrize(("began", "cause"), [(-1, "rebuild"), (2, "pay")], ids=["a blocked loop", "a lock"])
def test_calls_that_wait_for_one_elsewhere_name_it(began, cause):
    events = Events(in_turn("checkout", 0.1, call("pay", 2)) for _ in range(3000))
    for moment in (events.start_of(n) for n in range(250, 3000, 500)):
        events.add(call("rebuild", 80), moment)
        for waiter in range(5):
            events.add(in_turn("checkout", 0.1, call("pay", 82 - began + waiter)), moment + began * MS)
    tail = tail_of(events.table())
    assert (tail.causes[0].name, tail.causes[0].waited_for) == (cause, "rebuild")
    assert (tail.bursts, tail.period) == (6, pytest.approx(500))


@pytest.mark.parametrize("skew", [0, -150])
def test_an_imported_trace_has_a_tail_whatever_its_clocks_say(tmp_path, skew):
    (tmp_path / "trace.json").write_text(two_services(skew))
    first = tail_of(tmp_path / "trace.json", "get").causes[0]
    assert (first.name, first.share) == ("select", pytest.approx(1, abs=1e-3))


def flat(durations, **labels):
    start = np.arange(len(durations), dtype=float)
    columns = {"name": "checkout", "kind": "request", "start": start, "duration": durations, "ok": True, "user": None}
    return pd.DataFrame(columns | labels)


@pytest.mark.slow
def test_chance_alone_seldom_makes_a_label_or_a_burst():
    rng = seeded("no label")
    found = [
        tail_of(flat(rng.lognormal(0, 1.2, 2000), **{f"l{k}": rng.integers(k, size=2000) for k in (2, 5, 300)}))
        for _ in range(60)
    ]
    assert_share_at_most([bool(each.labels or each.bursts) for each in found], 0.01)


def test_a_label_that_only_lasted_as_long_as_one_slow_spell_is_not_claimed():
    durations = seeded("spell").lognormal(0, 0.1, 3000)
    durations[1000:1030] *= 20
    tail = tail_of(flat(durations, host=np.arange(3000) // 300))
    assert (tail.labels, tail.bursts) == ((), 1)


def test_the_test_of_a_label_is_fishers():
    for hits, other_count in itertools.product(range(4, 12), (5, 40, 90)):
        p = stats.fisher_exact([[hits, 20 - hits], [other_count, 2000 - other_count]], "greater").pvalue
        assert tails.is_clearly_commoner(hits / 20, 20, other_count, 2000, looked_at=1000) == (p * 1000 < 0.005)


def test_a_causes_interval_holds_when_slow_calls_come_in_runs():
    rng = seeded("cover of a cause")
    is_slow = np.arange(400) < 100
    episode = np.arange(400) // 5
    covered = []
    for _ in range(400):
        part = np.where(is_slow, 30 + rng.normal(0, 5, 80)[episode], rng.normal(10, 1, 400))
        rest = np.where(is_slow, 25 + rng.normal(0, 5, 80)[episode], 5.0)
        gap = tails.Gap(part + rest, is_slow, ~is_slow, episode, 0.95)
        low, high = gap.interval_of(part)
        least, most = gap.interval_of_the_share(part)
        covered.append((low <= 20 <= high, least <= 0.5 <= most))
    for flags in zip(*covered, strict=True):
        assert_share_at_least(flags, 0.95)


def branches(tree, path=()):
    for each in tree:
        yield (*path, each.name), (each.count, round(each.total, 6))
        yield from branches(each.children, (*path, each.name))


def test_where_keeps_a_requests_calls_and_by_splits_the_tree():
    events = with_an_n_plus_one().table()
    assert dict(branches(tk.report(events, where={"plan": "large"}).tree)) == {
        ("checkout",): (10, 1.52),
        ("checkout", "load_item"): (1400, 1.4),
        ("checkout", "pay"): (10, 0.1),
    }
    split = tk.report(events, by="plan")
    assert dict(branches(split.tree))["checkout {plan=large}", "load_item"] == (1400, 1.4)
    assert sum(each.total for each in split.tree) == pytest.approx(sum(each.self_time for each in split.values()))
    assert split["load_item"].count == 1400 + 2970


def test_runs_do_not_share_their_calls_numbers():
    free, large = (Events([in_turn("checkout", 1, call("pay", 1), plan=plan)]).table() for plan in ("free", "large"))
    assert tk.report([free, large], where={"plan": "large"})["pay"].count == 1


@pytest.mark.parametrize(
    "options", [{}, {"where": {"plan": "large"}}, {"by": "plan"}, {"where": {"job": "b"}}], ids=str
)
def test_a_stream_gives_what_a_held_table_does(monkeypatch, options):
    def job(name):
        return in_turn("job", 1, in_turn("part", 1, *with_an_n_plus_one(600).trees), job=name)

    events = Events([job("a"), job("b")]).batch()
    held = tk.report(events, warmup=0, **options)
    monkeypatch.setattr(grouping, "MOST_HELD", 10)
    streamed = tk.report(Sources([InPieces(events, 997)]), warmup=0, **options)
    assert dict(branches(streamed.tree)) == dict(branches(held.tree))

    def causes(report):
        return {
            name: each.tail and [(x.name, round(x.extra, 9)) for x in each.tail.causes[:1]]
            for name, each in report.items()
        }

    assert causes(streamed) == causes(held)


def test_damaged_links_do_not_hang_a_report():
    table = with_an_n_plus_one(200).table()
    rng = seeded("damaged links")
    table[["call_number", "caller_number"]] = rng.integers(1, 300, (len(table), 2))
    assert tk.report(table, by="plan", where={"plan": "free"})["checkout {plan=free}"].count == 198


def test_shares_agree_with_totals_when_calls_recurse_through_one_another():
    def a(depth):
        return in_turn("a", 10, *([b(depth)] if depth else []))

    def b(depth):
        return in_turn("b", 10, a(depth - 1))

    def shares(tree):
        return [pair for each in tree for pair in [(each.share, each.total), *shares(each.children)]]

    found = shares(tk.report(Events([in_turn("main", 0, a(3), b(3))]).table()).tree)
    assert [share for share, _ in found] == pytest.approx([total / (130 * MS) for _, total in found])
