"""Channels that the settings give as a sum, such as the currents of a line's two breakers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqspark.formats.comtrade.configuration import Analog, Configuration
from pqspark.formats.comtrade.data import Rows
from pqspark.formats.interpolation import as_counts
from pqspark.formats.options import ReadOptions
from pqspark.formats.roles import Channel, typed_name
from pqspark.signal.recording import Scale

#: A channel's number, and its sign.
_Term = tuple[int, int]


class Sums:
    """Adds to a record's channels each `IAW + IAX` or `Va - Vb` that the settings name."""

    def __init__(self, configuration: Configuration, options: ReadOptions) -> None:
        self._analogs = analogs = configuration.analogs
        numbers = {
            typed_name(each.channel.name): at for at, each in reversed(list(enumerate(analogs)))
        }
        found: dict[str, list[_Term]] = {}
        for names in (options.columns, *options.bays.values()):
            for text in map(str.strip, names.values()):
                parts = re.split(r" ([+-]) ", typed_name(text))
                if typed_name(text) not in numbers and all(part in numbers for part in parts[::2]):
                    signs = [1 if sign == "+" else -1 for sign in ("+", *parts[1::2])]
                    found[text] = [
                        (numbers[part], sign) for part, sign in zip(parts[::2], signs, strict=True)
                    ]
        self._terms = list(found.values())
        added = [self._analog(name, terms) for name, terms in found.items()]
        self.configuration = replace(configuration, analogs=analogs + added)

    @property
    def summed(self) -> set[int]:
        return {at for terms in self._terms for at, _ in terms}

    def added_to(self, rows: Rows) -> Rows:
        @cache
        def values(at: int) -> NDArray[Any]:
            if at < len(self._analogs):
                return rows.values(at)
            terms, gain = (
                self._terms[at - len(self._analogs)],
                self.configuration.analogs[at].scale.gain,
            )
            with np.errstate(all="ignore"):
                weights = [
                    np.float64(sign * self._analogs[own].scale.gain) / gain for own, sign in terms
                ]
                stored = np.array([rows.values(own) for own, _ in terms], np.float64)
                return as_counts(weights @ stored)

        return rows._replace(values=values)

    def _analog(self, name: str, terms: Sequence[_Term]) -> Analog:
        """In the counts of its first term, and sampled midway between its terms."""
        own = [self._analogs[at] for at, _ in terms]
        offset = sum(sign * self._analogs[at].scale.offset for at, sign in terms)
        return own[0]._replace(
            channel=Channel(name, own[0].channel.unit, "_"),
            scale=Scale(own[0].scale.gain or 1.0, offset),
            skew_s=sum(each.skew_s for each in own) / len(own),
            flaw=next((each.flaw for each in own if each.flaw), None),
        )
