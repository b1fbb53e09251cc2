"""Random reclosing sequences, and whether rows of `fault_sequences` tell each as it was."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from pqspark.simulate.line_faults import LineFault, Reclosing
from pqspark.simulate.meter import SimulatedMeter
from pqspark.times import parse_time, to_datetime


def random_reclosing(seed: int, longest_s: float = 60.0) -> SimulatedMeter:
    """One to four shots, with midnight and a window's edge at any moment of them."""
    random = np.random.default_rng(seed)
    uniform, shots = random.uniform, int(random.integers(1, 5))
    outcomes = ["reclosed", "lockout", "fuse"] + ["self_cleared"] * (shots == 1)
    outcome, phases = str(random.choice(outcomes)), str(random.choice(["a", "b", "c", "bc", "abc"]))
    dead_times_s = np.exp(uniform(np.log(0.3), np.log(longest_s), shots - (outcome != "reclosed")))
    source, line = uniform(0.01, 0.05) * (0.1 + 1j), uniform(0.005, 0.1) * (0.5 + 1j)
    dropped = 1.0 if random.random() < 0.6 else uniform(0.2, 0.7)
    sequence = Reclosing(
        LineFault(
            uniform(2, 3), uniform(0.04, 0.4), phases[: 3 - (outcome == "fuse")], source, line
        ),
        dead_times_s.tolist(),
        outcome,
        dropped_share=dropped,
        fused_share=uniform(0.08, 0.15),
        line_side=bool(dropped == 1 and random.random() < 0.4),
    )
    length_s = 4 + dead_times_s.sum() + 0.4 * shots
    start = parse_time("2026-03-02") - round(uniform(2, length_s - 1) * 1000) * 1000
    return SimulatedMeter(
        seed=seed,
        start=to_datetime(start).isoformat(),
        duration_s=length_s + (65 if outcome == "lockout" else 3),
        nominal_voltage=7200.0,
        nominal_frequency=(frequency := float(random.choice([50, 60]))),
        sample_rate=frequency * int(random.choice([32, 64])),
        adc_bits=None,
        disturbances=[sequence],
    )


def told_rightly(simulated: SimulatedMeter, rows: Sequence[Any]) -> bool:
    """Whether the one row has the shots and the outcome, and the dead times within a cycle."""
    truth = cast(Reclosing, simulated.disturbances[0])
    if [(row.shots, row.outcome) for row in rows] != [(truth.shots, truth.outcome)]:
        return False
    found, cycle_s = rows[0].dead_times_s, 1 / simulated.nominal_frequency
    return len(found) == len(truth.dead_times_s) and np.allclose(
        found, truth.dead_times_s, rtol=0, atol=cycle_s
    )
