"""What the runs of one command share: the store, the workers, and the request to stop."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from hmmflow.cluster.connection import ClusterKind, Connection
from hmmflow.cluster.pool import Pool
from hmmflow.errors import Interrupted
from hmmflow.store.store import Store

if TYPE_CHECKING:
    from hmmflow.cluster.connection import Client

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@dataclass
class StopRequest:
    signal_number: int | None = None


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Record signals instead of exiting. A second Ctrl-C still interrupts at once."""
    request = StopRequest()

    def note(number: int, _: object) -> None:
        if request.signal_number == number == signal.SIGINT:
            raise KeyboardInterrupt
        request.signal_number = request.signal_number or number

    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {
        number: signal.signal(number, note)
        for number in numbers
        if (number, signal.getsignal(number)) != (signal.SIGHUP, signal.SIG_IGN)  # under nohup
    }
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


@dataclass(frozen=True)
class Site:
    """What the runs of one invocation share."""

    store: Store
    pool: Pool
    stop: StopRequest
    cluster: ClusterKind
    is_own: bool
    """Whether `cluster` is in use, rather than a Dask client that the user passed in."""

    def raise_if_stopped(self) -> None:
        if (number := self.stop.signal_number) is not None:
            raise Interrupted(number, self.store.path)

    def threads_for(self, tasks: int) -> int:
        """Return the threads for each of these tasks: idle workers' too, if nothing needs them."""
        has_spare = self.is_own and not self.pool.is_running_ahead
        return self.cluster.threads or (self.cluster.spare_threads(tasks) if has_spare else 1)


class _SerialBlas:
    """Sums in a threaded BLAS depend on the core count, and a resumed run may have another.

    The limit holds for the whole process, so it is lifted only when its last user leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        import scipy.linalg  # noqa: F401  # loads scipy's own BLAS, so that the limit reaches it

        with self._lock:
            if not self._users:
                self._limits = threadpool_limits(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


serial_blas = _SerialBlas()


@contextmanager
def opened_site(store: Store, cluster: ClusterKind, client: Client | None) -> Iterator[Site]:
    """Set up what the runs share. A user's `client` replaces `cluster`, and is left open."""
    pool = Pool(
        lambda: cluster.connect(store.path) if client is None else Connection(client),
        cluster.stall_timeout,
    )
    with deferred_signals() as stop, serial_blas, closing(pool):
        yield Site(store, pool, stop, cluster, client is None)
