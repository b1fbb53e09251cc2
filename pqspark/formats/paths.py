"""Paths and URIs as users type them."""

import errno
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

#: Gives the bytes at a URI, up to a count. It raises `OSError` with a `strerror`.
Fetch = Callable[[str, int], bytes]

_fetch: ContextVar[Fetch | None] = ContextVar("fetch", default=None)


def local_path(text: str | os.PathLike[str]) -> Path:
    """With `~` for the home folder. As in a shell, a `~name` that is no user's stays a name."""
    return Path(os.path.expanduser(text))  # noqa: PTH111


def is_uri(text: str) -> bool:
    return re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+:/", text) is not None


@contextmanager
def fetching(fetch: Fetch) -> Iterator[None]:
    """Let `read_bytes` reach other stores than the local disk."""
    before = _fetch.set(fetch)
    try:
        yield
    finally:
        _fetch.reset(before)


def read_bytes(location: str | os.PathLike[str], most: int) -> bytes:
    """A small file, such as the settings, or its start. A path is on this machine."""
    text = re.sub(r"^file:/+", "/", os.fspath(location))
    if not is_uri(text):
        with local_path(text).open("rb") as stream:
            return stream.read(most)
    if (fetch := _fetch.get()) is None:
        raise OSError(errno.ENOTSUP, "only a Spark session can read a URI")
    return fetch(text, most)
