"""Runs the chosen studies, prints their tables, and can put them in the docs."""

import argparse
import multiprocessing
import re
import sys
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track

DOCS = Path(__file__).parent.parent / "docs"


def seeded(*case):
    """A generator that depends on the case alone, so that no seed is ever chosen."""
    return np.random.default_rng(zlib.crc32(repr(case).encode()))


def in_parallel(function, cases, title):
    with ProcessPoolExecutor(2) as pool:
        results = pool.map(function, *zip(*cases, strict=True))
        return list(track(results, title, len(cases), console=Console(stderr=True)))


def share(flags, miss=lambda value: False):
    """A percentage, in bold where it misses its target."""
    value = float(np.mean(flags))
    return marked(f"{100 * value:.1f}", miss(value))


def marked(text, missed):
    """A missed target shows on the terminal, and not in the manual."""
    return f"**{text}**" if missed else text


def table(rows):
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def main(studies, page):
    parser = argparse.ArgumentParser()
    parser.add_argument("only", nargs="*", help=f"any of: {', '.join(studies)}")
    parser.add_argument("--write", action="store_true", help=f"replace the tables in docs/{page}")
    arguments = parser.parse_args()
    if unknown := set(arguments.only) - set(studies):
        parser.error(f"no study is named {unknown.pop()}")
    for name in arguments.only or studies:
        if not (tables := studies[name]()):
            print(f"The {name} study has no data. docs/{page} says what it needs.", file=sys.stderr)
            if arguments.only:
                sys.exit(1)
        for title, rows in tables.items():
            print(f"\n## {title}\n\n{table(rows)}", flush=True)
            if arguments.write:
                text = (DOCS / page).read_text()
                start, end = re.search(rf"<!-- {title} -->\n(.*?)<!-- end -->", text, re.DOTALL).span(1)
                (DOCS / page).write_text(f"{text[:start]}\n{table(rows).replace('**', '')}\n\n{text[end:]}")


def best_seconds(contenders, rounds):
    """Each function's least time. They take turns, so that a noisy spell hits them all."""
    times = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, function in contenders.items():
            began = time.perf_counter()
            function()
            times[name].append(time.perf_counter() - began)
    return {name: min(each) for name, each in times.items()}


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000
