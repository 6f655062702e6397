"""The search for commits that changed the speed, on a simulated machine."""

import json
import re

import numpy as np
import pytest

from benchmarks.coverage.history import LAUNCHES_TO_SHARPEN_IN, follow, line_of, search_of, simulated_trial
from benchmarks.harness import seeded
from tests.support import assert_share_at_least, assert_share_at_most, codes, holds
from tests.support.histories import noise, result_of, simulated, times
from timingkit.analysis.history.line import Commit, Line
from timingkit.analysis.history.track import Track
from timingkit.api.result import content_of, outcome_of, render
from timingkit.estimators.ratios.levels import LogRatio, levels


def blamed(result):
    return sorted([each.position for each in change.candidates] for change in content_of(result).changes)


def said(result):
    return " ".join(str(result).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "target"), [("one of 10%", 0.95), ("one of 5%", 0.85), ("three, one undone", 0.85), ("none", 1)]
)
def test_the_guilty_are_found_and_the_innocent_are_not_blamed(scenario, target):
    found, innocent, _, covered, in_the_band = zip(
        *(simulated_trial(scenario, 0.02, n) for n in range(20)), strict=True
    )
    assert_share_at_least(found, target)
    assert_share_at_most(innocent, 0.05)
    assert_share_at_least([run[0] for run in covered], 0.95)
    assert_share_at_least([run[len(run) // 2] for run in in_the_band], 0.95)


def test_a_ratio_between_the_ends_takes_error_out_of_a_chain():
    chain = {(n, n + 1): LogRatio(0.1, 0.01, 4) for n in range(4)}
    alone = levels(chain, 10**6, 0.95)[4]
    tied = levels(chain | {(0, 4): LogRatio(0.5, 0.02, 4), (7, 8): LogRatio(1, 0.01, 4)}, 10**6, 0.95)
    assert np.log([alone.value, alone.high]) == pytest.approx([0.4, 0.4 + 1.96 * 0.02], abs=1e-5)
    assert np.log([tied[4].value, tied[4].high]) == pytest.approx([0.45, 0.45 + 1.96 * 0.02 / 2**0.5], abs=1e-5)
    assert list(tied) == [0, 1, 2, 3, 4]


def test_nothing_changed_is_said_plainly_with_what_could_hide():
    text = said(simulated({}))
    assert text.startswith("Nothing changed by more than 2% in 100 commits (14 were measured in 30 s).")
    assert "A change that was undone within 7 commits could have been missed." in text


def test_a_short_episode_is_found_when_every_commit_is_measured():
    episode = {11: 2, 12: 0.5}
    assert blamed(simulated(episode, length=30)) == []
    assert blamed(simulated(episode, length=30, spacing=1)) == [[11], [12]]


def test_a_creep_shows_over_the_whole_range_with_no_commit_blamed():
    result = simulated(dict.fromkeys(range(1, 41), 1.005), length=40)
    assert blamed(result) == []
    assert holds(result["work"].whole.ratio, 1.005**40)
    assert said(result).startswith("The speed changed, but no single commit was shown to change it")


def test_a_creep_in_one_part_is_named_as_a_stretch():
    (stretch,) = simulated(dict.fromkeys(range(41, 49), 1.012))["work"].stretches
    assert 32 <= stretch.span.before.position < stretch.span.after.position <= 56
    assert stretch.verdict == "slower"


def test_commits_that_touch_no_code_are_never_launched():
    docs = set(range(1, 101)) - {7, 50, 51}
    result = simulated({50: 1.5}, docs=docs)
    assert blamed(result) == [[50]]
    assert {commit.position for commit in result["work"].points} == {0, 7, 50, 51}


@pytest.mark.parametrize(
    ("broken", "candidates"), [([50], [50, 51]), ([48, 49], [48, 49, 50]), ([48, 52], [50]), (range(10, 30), [50])]
)
def test_a_broken_commit_widens_the_answer_only_if_it_must(broken, candidates):
    assert blamed(simulated({50: 1.5}, broken=broken)) == [candidates]


def test_a_new_benchmark_has_a_history_from_its_first_commit():
    result = simulated({62: 0.5}, lacking=range(61), has_a_gate=True)
    result.judge(strict=True)
    assert (blamed(result), result["work"].whole.span.before.position) == ([[62]], 61)
    assert (codes(result), outcome_of(result)) == ({"new_benchmark"}, "pass")


@pytest.mark.parametrize("number", range(25))
def test_any_search_ends_and_no_change_is_pinned_on_the_wrong_commit(number):
    rng = seeded("any history", number)
    length = int(rng.integers(1, 25))
    broken, lacking, docs, guilty = ({int(n) for n in rng.integers(0, length + 1, rng.integers(4))} for _ in range(4))
    factors = dict.fromkeys(guilty - {0}, 1.5)
    result = simulated(factors, length, broken, lacking, most_launches=2000, has_a_gate=True, docs=docs - guilty)
    result.judge(strict=True)
    assert "unfinished_search" not in codes(result)
    assert all(guilty.intersection(candidates) for candidates in blamed(result))
    can_run = {0, *guilty, *(set(range(length + 1)) - docs)} - broken - lacking
    visible = {n for n in factors if min(can_run, default=n) < n <= max(can_run, default=0)}
    assert guilty & {n for candidates in blamed(result) for n in candidates} == visible
    assert (outcome_of(result) == "fail") == bool(visible)
    assert all(render(result, each) for each in ("text", "markdown", "html", "csv", "json"))


@pytest.mark.parametrize(
    ("options", "strict", "lenient"),
    [
        ({"factors": {}}, "pass", "pass"),
        ({"factors": {20: 1.1}}, "fail", "fail"),
        ({"factors": {20: 0.5, 30: 1.1}}, "fail", "fail"),
        ({"factors": {20: 1.25, 30: 0.8}}, "pass", "pass"),
        ({"factors": {10: 0.5, 20: 1.5, 30: 0.9}}, "fail", "fail"),
        ({"factors": dict.fromkeys(range(1, 41), 1.005)}, "fail", "fail"),
        ({"factors": {}, "most_launches": 9}, "not enough data", "pass"),
        ({"factors": {20: 2}, "most_launches": 5}, "fail", "fail"),
        ({"factors": {}, "broken": [0]}, "not enough data", "pass"),
        ({"factors": {}, "broken": [40]}, "not enough data", "not enough data"),
        ({"factors": {}, "broken": range(41)}, "not enough data", "not enough data"),
        ({"factors": {}, "docs": range(41)}, "pass", "pass"),
    ],
)
def test_the_gate(options, strict, lenient):
    result = simulated(length=40, has_a_gate=True, **options)
    for is_strict, outcome in ((True, strict), (False, lenient)):
        result.judge(is_strict)
        assert outcome_of(result) == outcome


def test_a_later_search_launches_only_new_commits_and_ties_them_to_the_start():
    time_of = times({40: 1.2, 102: 1.3})
    track = Track("work", "work", 0.02)
    follow(search_of(line_of(100), track), time_of, noise("first night"))
    track.fresh.clear()
    assert follow(search_of(line_of(100), track), time_of, noise("again")) == 0
    search = search_of(line_of(104), track)
    follow(search, time_of, noise("second night"))
    assert all(int(after) > 100 and int(before) in (0, *range(100, 104)) for before, after in track.fresh)
    assert blamed(result_of(search)) == [[40], [102]]


def test_a_guilty_merge_is_searched_inside():
    main = line_of(10)
    branch = Line([main.commits[2], *(Commit(n, f"side{n}", f"Side {n}") for n in range(1, 7))])
    search = search_of(main, branch_of=lambda commit: branch if commit.position == 5 else None)

    def time_of(commit):
        return 2 if commit.position >= (4 if commit.hash.startswith("side") else 5) else 1

    follow(search, time_of, noise("merge"))
    (change,) = json.loads(result_of(search).to_json())["changes"]
    assert (change["commit"], [each["commit"] for each in change["inside"]]) == ("0000005", ["side4"])


def test_every_format_has_the_largest_change_first_and_keeps_a_subject_as_text():
    subject = "<b>@x</b> [y](z) \x1b[31m"
    commits = [Commit(n, f"{n:07d}", subject, tags=("<v1>",) * (n == 9)) for n in range(11)]
    search = search_of(Line(commits))
    follow(search, times({3: 1.1, 7: 0.5}), noise("formats"))
    result = result_of(search)
    assert re.search(r"0000007 .* [12]\.\d+ times faster \(.*\n  0000003 .* \d[\d.]*% slower \(", str(result))
    for text in (render(result, "markdown"), render(result, "html")):
        assert text.index("0000007") < text.index("0000003")
        assert not re.search("<b>@x|\x1b|<v1>", text)
    assert "&lt;v1&gt;</text>" in render(result, "html")
    assert list(result.to_frame()["kind"]) == ["change", "change", "whole"]


def test_only_a_noisy_machine_gets_more_than_the_spare_time():
    def launches_at(deviation):
        return follow(search_of(line_of(100)), times({}), noise("overtime", deviation=deviation))

    assert launches_at(0.015) <= LAUNCHES_TO_SHARPEN_IN < launches_at(0.08) <= 2 * LAUNCHES_TO_SHARPEN_IN
