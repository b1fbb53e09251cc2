"""One writer at a time, by a lease that a killed run gives up by itself.

A run puts up a claim of its own and then looks at all claims. If it sees no other, it holds the
lease: of two that try at once, the later to look sees both. So a store need not create or rename
atomically, which S3 does not. It need only list what was written before.

The holder renews its claim, and a claim that is seen not to change for its whole term is removed.
No two clocks are compared.
"""

import logging
import random
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from pqspark.errors import WarehouseError

_RENEWALS = 6  # in each term
_LONGEST_PAUSE_S = 2.0
_STOPPING_S = 0.2

log = logging.getLogger(__name__)


class Claims(Protocol):
    """Where runs put up their claims to a warehouse."""

    def seen(self) -> dict[str, int]:
        """Each claim, with a number that changes when it is put again."""

    def put(self, claim: str) -> None: ...

    def remove(self, claim: str) -> None: ...


class Lease:
    def __init__(
        self,
        claims: Claims,
        warehouse: str,
        term_s: float,
        stop_writes: Callable[[], None] = lambda: None,
    ) -> None:
        self._claims, self._warehouse, self._term_s = claims, warehouse, term_s
        self._stop_writes = stop_writes
        self._own = f"{uuid.uuid4().hex}_{term_s}"
        self._renewed_at, self._lost = 0.0, False
        self._renewing = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Wait for the lease, and keep it until the block ends."""
        done = threading.Event()
        keeper = threading.Thread(target=self._keep, args=[done], daemon=True)
        try:
            self._acquire()
            keeper.start()
            yield
        finally:
            done.set()
            if keeper.is_alive():
                keeper.join()
            try:
                self._claims.remove(self._own)
            except Exception:  # Spark or the store may be gone, and then the term runs out.
                log.debug("The lease could not be given back", exc_info=True)

    @property
    def is_lost(self) -> bool:
        return self._lost

    def confirm(self) -> None:
        """Raise unless the lease is still held. Call it before each write."""
        if self._lost or time.time() - self._renewed_at > self._term_s / 2:
            self._renew()

    def _acquire(self) -> None:
        watched: dict[tuple[str, int], float] = {}  # Since when each renewal has been seen.
        while True:
            others = self._claims.seen()
            if not others:
                self._renewed_at = time.time()
                self._claims.put(self._own)
                if self._claims.seen().keys() == {self._own}:
                    return
                self._claims.remove(self._own)
            elif not watched:
                log.info("Another run is writing to %s, or was killed. Waiting.", self._warehouse)
            for claim, renewal in others.items():
                silent_s = time.monotonic() - watched.setdefault((claim, renewal), time.monotonic())
                if silent_s > float(claim.rpartition("_")[2]):
                    self._claims.remove(claim)
            time.sleep(random.uniform(0.1, 1) * min(self._term_s / _RENEWALS, _LONGEST_PAUSE_S))

    def _keep(self, done: threading.Event) -> None:
        while not done.wait(self._term_s / _RENEWALS):
            try:
                self._renew()
            except Exception:  # The next write finds out whether it mattered.
                log.debug("The lease could not be renewed", exc_info=True)
            # A write is several of Spark's jobs, and one may be just about to start.
            while self._lost and not done.is_set():
                with suppress(Exception):
                    self._stop_writes()
                done.wait(_STOPPING_S)

    def _renew(self) -> None:
        with self._renewing:
            started = time.time()
            self._lost = self._lost or self._own not in self._claims.seen()
            if not self._lost:
                self._claims.put(self._own)
                if time.time() - self._renewed_at > self._term_s:  # It may just have been taken.
                    self._lost = self._claims.seen().keys() != {self._own}
            if self._lost:
                self._claims.remove(self._own)
                raise WarehouseError(
                    f"This run stalled for over {self._term_s} s, and another has taken over "
                    f"{self._warehouse}. Run again, and raise engine.lease_s if it recurs."
                )
            self._renewed_at = started
