"""Damages files of every format at random, for a bounded time. Each must give a report or an InputError.

Usage: python -m benchmarks.fuzz [SECONDS [SEED]]
"""

import contextlib
import random
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import timingkit as tk
from tests.readers.test_meaning import ALL
from tests.readers.test_more_formats import SEEDS, SHEET, workbook

_TOKENS = [
    *map(str.encode, ',;"\n\t<>{}[]:-019e. é/²#'),
    b"null",
    b"[]",
    b"{}",
    b"1e999",
    b"9" * 25,
    b"\0",
    b"\xff",
    b"nan",
]
_OPTIONS = [{}] * 6 + [{"unit": "us"}, {"duration": "2"}, {"start": "1", "end": "2"}, {"ok": "3"}, {"iterations": "2"}]
_OPTIONS += [
    {"format": name} for name in ("table", "jmeter", "k6", "nginx", "go", "otlp", "gatling", "criterion", "har")
]


def damaged(data, rng):
    if rng.random() < 0.3:
        data += b"".join(data.splitlines(keepends=True)[1:]) * 12
    for _ in range(rng.randint(0, 3)):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        inserted = rng.choice([b"", rng.choice(_TOKENS), rng.choice(_TOKENS), data[other : other + rng.randint(1, 40)]])
        data = data[:at] + inserted + data[at + rng.choice([0, 1, 1, 3, 10, 10**6 * (rng.random() < 0.3)]) :]
    return data


def main(seconds=60, seed=1):
    rng, deadline, faults, tried = random.Random(int(seed)), time.monotonic() + float(seconds), {}, 0
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "results")
        seeds = [each if isinstance(each, bytes) else each.encode() for each in (*ALL.values(), *SEEDS.values())]
        seeds.append(workbook(path, data=SHEET).read_bytes())
        while time.monotonic() < deadline:
            path.write_bytes(data := damaged(rng.choice(seeds), rng))
            options, tried = rng.choice(_OPTIONS), tried + 1
            try:
                with contextlib.suppress(tk.InputError):
                    events = tk.read(path, **options)
                    if tried % 5 == 0:
                        str(tk.report(events))
            except Exception as error:
                own = [each for each in traceback.extract_tb(error.__traceback__) if "timingkit/" in each.filename][-1]
                faults.setdefault((own.filename, own.lineno), f"{error!r:.200}, with {options}, on {data[:300]}")
    for (file, line), fault in faults.items():
        print(f"{file}:{line}: {fault}")
    print(f"{tried:,} inputs, {len(faults)} faults")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
