"""The folder that keeps a history's ratios, and the fingerprints that say when they are stale."""

import shutil
from collections import Counter

import pytest

from benchmarks.harness import seeded
from timingkit.analysis.history.track import Reading
from timingkit.driving.history.fingerprints import Fingerprints
from timingkit.driving.history.store import Lack, Result, Store
from timingkit.estimators.ratios.launches import Launch
from timingkit.model.errors import InputError

TESTS = {"t": "1"}
PLAIN = Result("t", "t", ("a", "b"), Reading(Launch(0.25, 0.5, 7, is_even=False), confirms=False))
FULL = Result("t: é\n", "t", ("a", "b"), Reading(Launch(0.5, 0.25, 70, is_even=True), True, 0.0, True))
LACK = Lack("t", "t", "c", "no such name")


def opened(folder, tests=TESTS):
    store = Store(str(folder))
    return store, store.read(tests)


def written(folder):
    store, _ = opened(folder)
    store.add([LACK, PLAIN, FULL])
    store.add([PLAIN])
    return next(folder.iterdir())


def test_it_gives_back_what_it_was_given_unless_the_test_was_edited(tmp_path):
    written(tmp_path)
    assert opened(tmp_path)[1] == [LACK, PLAIN, FULL, PLAIN]
    assert opened(tmp_path, {"t": "2"})[1] == opened(tmp_path, {})[1] == []


def test_two_runs_at_once_lose_nothing_and_a_copy_counts_once(tmp_path):
    stores = [opened(tmp_path)[0] for _ in range(2)]
    for store in stores * 3:
        store.add([PLAIN])
    shutil.copy(next(tmp_path.iterdir()), tmp_path / "copy.jsonl")
    assert opened(tmp_path)[1] == [PLAIN] * 6


def test_a_file_cut_anywhere_keeps_its_whole_lines(tmp_path):
    file = written(tmp_path)
    text = file.read_bytes()
    for length in range(len(text)):
        file.write_bytes(text[:length])
        store, entries = opened(tmp_path)
        assert (entries, store.findings) == ([[], [], [LACK], [LACK, PLAIN, FULL]][text.count(b"\n", 0, length)], [])


def test_damage_is_reported_and_never_crashes(tmp_path):
    file = written(tmp_path)
    heading, rest = file.read_bytes().split(b"\n", 1)
    whole = opened(tmp_path)[1]
    entries_of = dict(zip(rest.splitlines(), [whole[:1], whole[1:3], whole[3:]], strict=True))
    rng = seeded("store")
    for _ in range(300):
        damaged = bytearray(rest)
        damaged[rng.integers(len(rest) - 1)] = rng.choice(list(b'"{}[],:-0e\xff\n'))
        file.write_bytes(heading + b"\n" + damaged)
        store, entries = opened(tmp_path)
        untouched = [each for line in bytes(damaged).split(b"\n") for each in entries_of.get(line, [])]
        assert Counter(entries) >= Counter(untouched)
        assert [each.code for each in store.findings] == ([] if len(entries) == 4 else ["damaged_store"])


def test_a_newer_version_is_refused(tmp_path):
    file = written(tmp_path)
    file.write_text(file.read_text().replace('"version":1', '"version":2'))
    with pytest.raises(InputError, match="Upgrade timingkit"):
        opened(tmp_path)


SUITE = {
    "bench.py": "from . import helpers\nSIZE = 1\ndef time_a(): open('data/x'), time_c()\n"
    "def time_b(): 2\ndef time_c(): 3\n",
    "helpers.py": "import deeper\n",
    "deeper.py": "A = 1\n",
    "conftest.py": "A = 1\n",
    "data/rows.csv": "1\n",
    "other.py": "A = 1\n",
}


@pytest.mark.parametrize(
    ("name", "old", "new", "counts"),
    [
        ("bench.py", "data/x", "data/y", True),
        ("bench.py", "SIZE = 1", "SIZE = 2", True),
        ("bench.py", "): 3", "): 4", True),
        ("deeper.py", "1", "2", True),
        ("conftest.py", "1", "2", True),
        ("data/rows.csv", "1", "2", True),
        ("bench.py", "): 2", "): 5\n\n@mark\ndef time_new(): 6", False),
        ("bench.py", "\n", "\r\n", False),
        ("other.py", "1", "2", False),
    ],
)
def test_which_edits_change_a_fingerprint(tmp_path, name, old, new, counts):
    def fingerprint(folder, files):
        (folder / "data").mkdir(parents=True)
        for path, text in files.items():
            (folder / path).write_bytes(text.encode())
        return Fingerprints([folder / path for path in files], []).of("bench.time_a(1.5)", folder / "bench.py")

    edited = SUITE | {name: SUITE[name].replace(old, new)}
    assert (fingerprint(tmp_path / "here", SUITE) != fingerprint(tmp_path / "there", edited)) == counts
