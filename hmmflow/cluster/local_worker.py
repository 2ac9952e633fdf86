"""The program of a local worker.

It reads the scheduler's address from standard input, and leaves when that pipe closes, so it
cannot outlive a controller that was killed. Its task writes a checkpoint first.
"""

from __future__ import annotations

import asyncio
import os
import signal
import sys
import threading


async def _work(folder: str) -> None:
    from distributed import Worker

    from hmmflow.cluster import stopping
    from hmmflow.cluster.local import LOOPBACK

    def leave_with_controller() -> None:
        while os.read(0, 1):
            pass
        stopping.leave()

    if not (address := sys.stdin.readline().strip()):
        return
    threading.Thread(target=leave_with_controller, daemon=True).start()
    stopping.leave_on_sigterm()
    worker = await Worker(
        address,
        nthreads=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=folder,
        memory_limit=0,
        death_timeout=60,
    )
    await worker.finished()
    stopping.leave()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the controller's to handle
    asyncio.run(_work(sys.argv[1]))
