"""One writer at a time, on a store that can only list what was written."""

import itertools
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from pqspark import WarehouseError
from pqspark.warehouse.lease import Lease


class SlowStore:
    """Every call takes a while, so that those of different runs interleave."""

    def __init__(self):
        self.claims, self._writes, self._random = {}, itertools.count(), random.Random(0)
        self.down = False

    def _wait(self):
        time.sleep(self._random.uniform(0, 0.004))

    def seen(self):
        self._wait()
        return dict(self.claims)

    def put(self, claim):
        self._wait()
        if self.down:
            raise OSError("unreachable")
        self.claims[claim] = next(self._writes)

    def remove(self, claim):
        self._wait()
        self.claims.pop(claim, None)


def test_runs_that_start_together_take_turns():
    store, inside, most = SlowStore(), set(), []

    def run(number):
        with Lease(store, "w", 1.0).held():
            inside.add(number)
            time.sleep(0.02)
            most.append(len(inside))
            inside.remove(number)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(run, range(6)))
    assert (most, store.claims) == ([1] * 6, {})


def test_a_run_keeps_its_lease_for_longer_than_the_term():
    store, order = SlowStore(), []

    def second():
        with Lease(store, "w", 1.0).held():
            order.append("second")

    with ThreadPoolExecutor(1) as pool, (first := Lease(store, "w", 1.0)).held():
        pool.submit(second)
        time.sleep(1.5)
        first.confirm()
        order.append("first")
    assert order == ["first", "second"]


def test_a_silent_run_loses_its_lease_and_then_may_not_write():
    store = SlowStore()
    cut_off = SlowStore()
    cut_off.claims = store.claims
    with (first := Lease(cut_off, "w", 0.2)).held():
        cut_off.down = True
        with Lease(store, "w", 5).held():
            cut_off.down = False
            with pytest.raises(WarehouseError, match="another has taken over"):
                first.confirm()
            assert len(store.claims) == 1
