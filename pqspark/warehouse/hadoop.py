"""Paths and URIs."""

import re
from os import PathLike, fspath

from pqspark.formats.paths import local_path

#: What callers may pass as a path or a URI.
Location = str | PathLike[str]


def to_uri(location: Location) -> str:
    """A URI as it is; a path made absolute, since Spark's working folder may be another."""
    text = fspath(location)
    if is_uri(text):
        return text.rstrip("/")
    return str(local_path(text).absolute())


def is_uri(text: str) -> bool:
    return re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+:/", text) is not None


def without_secrets(text: str) -> str:
    """Text with the user, password and query of every URI taken out."""
    text = re.sub(r"(://)[^\s/@:]*:[^\s@]*@", r"\1", text)
    return re.sub(r"(://[^\s?]*)\?[^\s\"']*", r"\1", text)
