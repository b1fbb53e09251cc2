"""Compilation of the loops that do not vectorise."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

log = logging.getLogger(__name__)


def compiled(function: Kernel) -> Kernel:
    """Compile with numba, keeping strict floating-point order."""
    return _compile(function, fastmath=False)


def vectorised(function: Kernel) -> Kernel:
    """Compile with numba, letting sums be reordered into vector instructions.

    The order depends on a loop's length alone, so equal slices still give equal bits.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, if a kernel that the block calls is not in the cache."""
    with event.install_listener("numba:compile", _Announcer()):
        yield


class _Announcer(event.Listener):  # type: ignore[misc]
    has_spoken = False

    def on_start(self, _: object) -> None:
        if not self.has_spoken:
            log.info("Compiling for this machine, which takes a minute or so the first time.")
        self.has_spoken = True

    def on_end(self, _: object) -> None:
        """There is nothing to add."""


def _compile(function: Kernel, fastmath: bool | set[str]) -> Kernel:
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=fastmath)
    try:
        return cast(Kernel, jit(function))
    except RuntimeError:  # Neither the package nor the home folder can be written.
        numba.config.CACHE_DIR = _private_folder()
        return cast(Kernel, jit(function))


@cache
def _private_folder() -> str:
    # The cache holds machine code, so it must not have a name that another user could claim.
    return tempfile.mkdtemp(prefix="pqspark-numba-")
