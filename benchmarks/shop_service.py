"""A FastAPI and SQLite service, in which faults that make some requests slow can be switched on."""

import asyncio
import contextlib
import gc
import json
import random
import sqlite3
import time

from fastapi import FastAPI

import timingkit as tk
from timingkit.integrations.asgi import TimingMiddleware

CUSTOMERS = 200
PERIOD = 0.4  # seconds between the faults that come by the clock
database = sqlite3.connect(":memory:", check_same_thread=False)
database.execute("create table items (id integer primary key, name text, price real)")
database.executemany("insert into items values (?, ?, ?)", ((n, f"item {n}", n % 97) for n in range(30_000)))
faults = set()
heap = []
stock_lock = asyncio.Lock()
cache = {"built": 0.0}


async def by_the_clock():
    while True:
        await asyncio.sleep(PERIOD)
        if "lock" in faults:
            async with stock_lock:
                await asyncio.sleep(0.06)
        if "collections" in faults:
            gc.collect()


@contextlib.asynccontextmanager
async def lifespan(app):
    gc.freeze()  # Otherwise full collections of the imported modules are a fault in every run.
    task = asyncio.create_task(by_the_clock())
    yield
    task.cancel()


app = FastAPI(lifespan=lifespan)
app.add_middleware(TimingMiddleware)


@app.post("/faults")
async def plant(names: str):
    faults.clear()
    faults.update(names.split())
    heap[:] = [[n] for n in range(600_000)] if "collections" in faults else []


@tk.timed
def rebuild_cache():
    for _ in range(2):
        cache["prices"] = {name: price for _, name, price in database.execute("select * from items")}
    cache["built"] = time.monotonic()


@tk.timed
def prices():
    if "prices" not in cache or ("rebuild" in faults and time.monotonic() > cache["built"] + PERIOD):
        rebuild_cache()
    return cache["prices"]


@tk.timed
async def load_item(number):
    return await asyncio.to_thread(lambda: database.execute("select * from items where id = ?", (number,)).fetchone())


@tk.timed
async def ask_warehouse():
    await asyncio.sleep(0.08 if "dependency" in faults and random.random() < 0.015 else 0.002)


@tk.timed
async def reserve_stock():
    async with stock_lock:
        pass


@tk.timed
def render(items):
    known = prices()
    return json.dumps([{"name": name, "price": known[name]} for _, name, _ in items])


@app.get("/orders/{customer}")
async def orders(customer: int):
    plan = "large" if customer % 60 == 0 else ("free", "small")[customer % 2]
    with tk.timed("checkout", labels={"plan": plan, "region": f"r{customer % 7}"}):
        count = 140 if plan == "large" and "n+1" in faults else 3
        items = [await load_item(customer + n) for n in range(count)]
        await ask_warehouse()
        await reserve_stock()
        return render(items)
