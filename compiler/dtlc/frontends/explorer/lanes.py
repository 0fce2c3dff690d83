"""A browser tab's worker processes. In each lane, a newer request takes the place of the older."""

import asyncio
import json
import os
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

LONGEST_REPLY = 2**28
Reply = Callable[[dict[str, Any]], Awaitable[None]]


class Spare:
    """One worker is always starting up, so that a new lane need not wait for its imports."""

    def __init__(self) -> None:
        self.started: list[asyncio.Task[Process]] = []

    async def take(self) -> Process:
        self.started += [self._start() for _ in range(1 if self.started else 2)]
        return await self.started[-2]

    async def close(self) -> None:
        """A worker that outlives the event loop leaves a traceback as Python exits."""
        for process in await asyncio.gather(*self.started):
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    @staticmethod
    def _start() -> "asyncio.Task[Process]":
        # -P keeps the user's folder off the path, where a file might shadow a library.
        command = (sys.executable, "-P", "-m", "dtlc.frontends.explorer.worker")
        threads = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
        return asyncio.create_task(
            asyncio.create_subprocess_exec(
                *command,
                stdin=PIPE,
                stdout=PIPE,
                limit=LONGEST_REPLY,
                env=threads | dict(os.environ),
                start_new_session=True,
            )
        )


class Lane:
    def __init__(self, spare: Spare, reply: Reply) -> None:
        self.spare, self.reply, self.number = spare, reply, 0
        self.process: Process | None = None
        self.reader: asyncio.Task[None] | None = None

    async def ask(self, request: dict[str, Any]) -> None:
        if self.process is None or self.process.returncode is not None:
            self.process = await self.spare.take()
            self.reader = asyncio.create_task(self._read(self.process))
        self.number += 1
        assert self.process.stdin is not None
        self.process.stdin.write(json.dumps({**request, "number": self.number}).encode() + b"\n")

    async def _read(self, process: Process) -> None:
        assert process.stdout is not None
        async for line in process.stdout:
            if (change := json.loads(line)).pop("number") == self.number:
                await self.reply(change)
        await self.reply({"done": True, "error": "The work was stopped from outside: try again."})

    def close(self) -> None:
        if self.reader is not None:
            self.reader.cancel()
        if self.process is not None:
            with suppress(ProcessLookupError):
                self.process.kill()
