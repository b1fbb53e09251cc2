"""Everything that is measured round an episode, once, before any cause is weighed.

Facts are ratios, angles and counts of cycles, so that neither calibration nor the polarity of the
current transformers matters. One that the channels or the rate cannot show is left out.
"""

import math

from pqspark.diagnosis.cause.facts.capacitor import bank_facts
from pqspark.diagnosis.cause.facts.contacts import burst_facts, notch_facts, opening_facts
from pqspark.diagnosis.cause.facts.currents import current_facts
from pqspark.diagnosis.cause.facts.inrush import inrush_facts
from pqspark.diagnosis.cause.facts.neutral import neutral_facts
from pqspark.diagnosis.cause.facts.phases import Facts
from pqspark.diagnosis.cause.facts.pulses import pulse_facts
from pqspark.diagnosis.cause.facts.voltages import voltage_facts
from pqspark.diagnosis.cause.surroundings import FEWEST_POINTS_FOR_SHAPE, Surroundings
from pqspark.times import SECOND

_MEASURES = (
    voltage_facts,
    current_facts,
    pulse_facts,
    neutral_facts,
    inrush_facts,
    bank_facts,
    opening_facts,
    notch_facts,
    burst_facts,
)


def measure(around: Surroundings) -> Facts:
    left = around.signals.stretch.span.end - around.episode.end_time
    facts = {
        "voltages": float(len(around.voltages)),
        "currents": float(len(around.currents)),
        "line_voltages": float(around.line_voltages),
        "points": float(min(around.points, 2 * FEWEST_POINTS_FOR_SHAPE)),
        "cut_short": float(left < SECOND // 20),
    }
    for each in _MEASURES:
        facts |= each(around)
    return {name: float(value) for name, value in facts.items() if math.isfinite(value)}
