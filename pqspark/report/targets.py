"""Where notices go, through Apprise. A target's URL is a secret, and stays in this module."""

import hashlib
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike

import apprise

from pqspark.errors import SettingsError
from pqspark.formats.text import read_text

_LONGEST_MESSAGE = 16_000


class Target:
    def __init__(self, number: int, url: str) -> None:
        with _unlogged():
            service = apprise.Apprise.instantiate(url)
        if not isinstance(service, apprise.NotifyBase):
            raise SettingsError(
                f"Target {number} is no URL that Apprise knows. Write it as mailtos://..., "
                "slack://..., workflows://... or json://..."
            )
        self._services = apprise.Apprise(service)
        self.name = f"target {number} ({service.service_name})"
        self.room = min(service.body_maxlen, _LONGEST_MESSAGE)  # Characters in a message.
        # Slow to compute, so that a short token cannot be guessed from the table `notices`.
        lasting = re.sub(r"(://[^:/@]*):[^/]*@", r"\1@", url, count=1).encode()
        self.digest = hashlib.scrypt(lasting, salt=b"pqspark", n=2**14, r=8, p=1, dklen=10).hex()

    def deliver(self, title: str, body: str) -> bool:
        """Declared as plain text, which Apprise escapes for a service that reads markup."""
        with _unlogged():
            warning, text = apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT
            return bool(self._services.notify(body, title, warning, text))


def read_targets(urls: Iterable[str], file: str | PathLike[str] | None) -> list[Target]:
    """Those that are given, and those of a file with one on each line."""
    lines = [] if file is None else read_text(file).splitlines()
    given = (each.strip() for each in (*urls, *lines))
    wanted = [each for each in given if each and not each.startswith("#")]
    targets = (Target(number, url) for number, url in enumerate(wanted, 1))
    return list({each.digest: each for each in targets}.values())


@contextmanager
def _unlogged() -> Iterator[None]:
    """Apprise and the libraries below it log URLs, whole or in part."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)
