"""A browser tab's worker processes.

Each kind of work has a lane, where a newer request takes the place of the older. Lanes run side by
side, so that no work ends another's.
"""

import asyncio
import json
import os
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

LONGEST_REPLY = 2**28
MOST_IDLE = 3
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


@dataclass(eq=False)
class Hand:
    """A worker, with the lane and the number of its latest request."""

    process: Process
    lane: str
    number: int = 0
    is_busy: bool = False

    def stop(self) -> None:
        with suppress(ProcessLookupError):
            self.process.kill()


class Lanes:
    def __init__(self, spare: Spare, reply: Reply) -> None:
        self.spare, self.reply = spare, reply
        self.hands: dict[Hand, asyncio.Task[None]] = {}

    async def ask(self, lane: str, number: int, request: dict[str, Any]) -> None:
        hand = next((hand for hand in self.hands if hand.lane == lane), None)
        if request["job"] == "cancel" and not (hand and hand.is_busy):
            return
        # The design's worker is never lent, so that typing is answered at once.
        free = (hand for hand in self.hands if not hand.is_busy and hand.lane != "design")
        if (hand := hand or next(free, None)) is None:
            hand = Hand(await self.spare.take(), lane)
            self.hands[hand] = asyncio.create_task(self._read(hand))
        hand.lane, hand.number, hand.is_busy = lane, number, True
        assert hand.process.stdin is not None
        hand.process.stdin.write(json.dumps({**request, "number": number}).encode() + b"\n")

    async def _read(self, hand: Hand) -> None:
        assert hand.process.stdout is not None
        async for line in hand.process.stdout:
            if (change := json.loads(line))["number"] != hand.number:
                continue
            hand.is_busy = "done" not in change
            is_spare = not hand.is_busy and hand.lane != "design"
            if is_spare and sum(not other.is_busy for other in self.hands) > MOST_IDLE:
                del self.hands[hand]
                hand.stop()
            await self.reply({"lane": hand.lane, **change})
        self.hands.pop(hand, None)
        if hand.is_busy:
            error = "The work was stopped from outside: try again."
            await self.reply(
                {"lane": hand.lane, "number": hand.number, "done": True, "error": error}
            )

    def close(self) -> None:
        for hand, reader in self.hands.items():
            reader.cancel()
            hand.stop()
