"""Time a function, a coroutine and a block, and some short work on the coarse clock."""

import asyncio
import json

import timingkit as tk


@tk.timed
def parse(text):
    return json.loads(text)


@tk.timed("sort", clock="coarse")
def sort(numbers):
    return sorted(numbers, key=str)


@tk.timed
async def save(numbers):
    await asyncio.sleep(0.001)


async def main():
    for _ in range(600):
        with tk.timed("whole job"):
            await save(sort(parse(json.dumps(list(range(2000))))))


asyncio.run(main())
print(tk.report())
