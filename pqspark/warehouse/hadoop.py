"""Paths and URIs."""

import posixpath
import re
from collections.abc import Callable
from os import PathLike, fspath

from pqspark.formats.paths import is_uri, local_path

__all__ = ["Location", "is_uri", "literal", "qualify", "to_uri", "without_secrets"]

#: What callers may pass as a path or a URI.
Location = str | PathLike[str]


def to_uri(location: Location) -> str:
    """A URI as it is; a path made absolute, since Spark's working folder may be another."""
    text = fspath(location)
    if is_uri(text):
        return text.rstrip("/")
    return str(local_path(text).absolute())


def qualify(location: Location, default_store: str, user: Callable[[], str]) -> str:
    """What a path or a URI leaves out, filled in from Hadoop's `fs.defaultFS`.

    A path on a local disk stays a path. On another store, a relative one is in the user's home.
    """
    scheme, authority = re.findall(r"(?:([^:/]+):)?(?://([^/]*))?", default_store)[0]
    text = fspath(location)
    if scheme in ("", "file"):
        return to_uri(text)
    if is_uri(text):
        bare = re.fullmatch(rf"(?s){re.escape(scheme)}:(?://)?(/(?!/).*)", text)
        return (f"{scheme}://{authority}{bare[1]}" if bare else text).rstrip("/")
    if not text.startswith("/"):
        text = f"/user/{user()}/{text.removeprefix('~/')}"
    return f"{scheme}://{authority}{posixpath.normpath(text)}"


def literal(uri: str) -> str:
    """A path that Hadoop will not take for a glob."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", uri)


def without_secrets(text: str) -> str:
    """Text with the user, password and query of every URI taken out."""
    text = re.sub(r"(://)[^\s/@:]*:[^\s@]*@", r"\1", text)
    return re.sub(r"(://[^\s?]*)\?[^\s\"']*", r"\1", text)
