"""Drive an aiohttp session at 100 requests a second, whatever the answers."""

import asyncio

import aiohttp
import local_server

import timingkit as tk


async def main():
    async with tk.instrument(aiohttp.ClientSession(local_server.start())) as session:

        async def search():
            async with session.get("/search") as response:
                await response.read()

        print(await tk.load.arun(search, rate=100, duration=2))


asyncio.run(main())
