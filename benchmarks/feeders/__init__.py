"""Random feeders, solved by ngspice: a source of truth that shares no code with `pqspark.simulate`.

    case = solve("fault", seed=3, connection="lg", cleared_by="fuse")
    record = case.record("own", samples_per_cycle=128)
    pqspark.analyze_recordings([record.recording], meters=[record.meter]), case.truth

Every random choice has a name, can be fixed by a keyword, and is reported in `truth`.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from benchmarks.feeders.choices import Choices
from benchmarks.feeders.events import EVENTS, Plan
from benchmarks.feeders.network import Network
from benchmarks.feeders.recorder import sample
from benchmarks.feeders.sockets import appliance
from pqspark.signal.recording import Recording
from pqspark.tables.archive import Meter
from pqspark.times import parse_time

_START = parse_time("2026-01-01T00:00:10")

#: The share of each cause's networks that are transmission lines.
_ON_LINES = {"fault": 0.2, "breaker_operation": 0.25, "open_phase": 0.1}


class Record(NamedTuple):
    recording: Recording
    meter: Meter
    event_time: int
    choices: Choices


@dataclass(frozen=True)
class Case:
    """One event on one network, as each of its meters ("own", "neighbour", "remote") sees it."""

    cause: str
    network: Network
    truth: Choices
    start: float  # In cycles of the solution.
    solutions: dict[str, np.ndarray]

    def record(
        self,
        view: str = "own",
        seed: int | None = None,
        meter_id: str | None = None,
        start_time: int = _START,
        **fixed: Any,
    ) -> Record:
        """A record by a random recorder, whose choices `recorder.py` names."""
        network = self.network
        draw = Choices(self.truth.seed if seed is None else seed, **fixed)
        draw.setdefault("unsettled", self.truth.get("unsettled"))
        bases = network.volts, network.load_a
        channels, lead_s = sample(self.solutions[view], self.start, network.frequency, bases, draw)
        meter = Meter(
            meter_id=meter_id or f"{self.cause}-{self.truth.seed}-{view}",
            nominal_voltage=network.volts * (math.sqrt(3) if "vab" in channels else 1),
            nominal_frequency=network.frequency,
            r1_ohm_per_km=network.z1.real,
            x1_ohm_per_km=network.z1.imag,
            r0_ohm_per_km=network.z0.real,
            x0_ohm_per_km=network.z0.imag,
            line_km=network.km,
        )
        recording = Recording(meter.meter_id, 1000 * start_time, draw["sample_rate"], channels)
        return Record(recording, meter, start_time + round(1e6 * lead_s), draw)


def solve(cause: str, seed: int, network: Network | None = None, **fixed: Any) -> Case:
    """An event of a cause, on a random network unless one is given. May raise `Unsolved`."""
    draw = Choices(seed, **fixed)
    network = network or Network(seed, draw.chance("transmission", _ON_LINES.get(cause, 0)))
    return _solved(cause, EVENTS[cause](network, draw), draw)


def solve_socket(seed: int) -> Case:
    """An appliance that is switched at a socket. Record it with `channels=("va", "ia")`."""
    draw = Choices(seed)
    return _solved("load_switching", appliance(draw), draw)


def _solved(cause: str, plan: Plan, draw: Choices) -> Case:
    layout, start, end = plan
    draw.setdefault("upstream", False)
    probes = [probe for each in layout.meters.values() for probe in each]
    rows = dict(zip(probes, layout.circuit.solve(end, probes), strict=True))
    solutions = {}
    for view, own in layout.meters.items():
        solutions[view] = np.array([rows[probe] for probe in own[:6]])
        if own[6:]:  # The far substation's earth is not the reference.
            solutions[view][:3] -= rows[own[6]]
    return Case(cause, layout.network, draw, start, solutions)
