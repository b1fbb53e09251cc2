"""A recorder's own faults, put into any recording, simulated or measured."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from pqspark.signal.arrays import Samples
from pqspark.signal.recording import Recording

Kind = Literal["dropped", "repeated", "overwritten", "zeroed", "frozen", "spike"]
KINDS: tuple[Kind, ...] = get_args(Kind)


def with_glitch(
    recording: Recording,
    kind: Kind,
    first: int,
    count: int = 1,
    channels: Collection[str] | None = None,
    spike_pu: float = 1.0,
) -> Recording:
    """A copy in which `count` samples from `first` on are spoilt, on all channels or some.

    The clock knows nothing of it. `repeated` samples push the later ones back, and `overwritten`
    ones take their place. A spike is per unit of each channel's peak.
    """

    def spoilt(samples: Samples) -> Samples:
        before, own, after = np.split(samples, [first, first + count])
        match kind:
            case "dropped":
                own = own[:0]
            case "repeated":
                own = np.concatenate([before[-count:], own])
            case "overwritten":
                own = before[-count:]
            case "zeroed":
                own = np.zeros_like(own)
            case "frozen":
                own = np.full_like(own, before[-1])
            case "spike":
                own = own + np.float32(spike_pu * np.abs(before).max())
        return np.concatenate([before, own, after])

    values = {name: recording.values(name) for name in recording.channels}
    values |= {name: spoilt(values[name]) for name in channels or values}
    length = min(len(each) for each in values.values())
    return replace(
        recording, channels={name: each[:length] for name, each in values.items()}, scales={}
    )
