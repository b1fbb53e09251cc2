"""Faults of the meter itself: glitches that keep coming, and wrong wiring."""

from collections.abc import Iterator
from statistics import median

from pqspark.diagnosis.failures.banks import CLOSINGS, OPENINGS
from pqspark.diagnosis.failures.history import CURRENTS_ALONE, FAULTS, CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import (
    Clue,
    Remark,
    Signature,
    clue_from,
    occasions,
    spells,
)
from pqspark.times import HOUR

NAME = "recorder"

_HIGHEST_RISK = 35  # Its severity stays low: no plant is failing.
_RECURRING = HOUR  # A few glitches within less are one bad moment,
_MANY = 5  # unless they are this many.
_CYCLE_S = 0.02


def _glitches(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    found = history.caused_by("recorder_fault")
    glitches = (clue_from(each)._replace(phases="") for each in _plain(found))
    for spell in spells(occasions(glitches), options.memory):
        if len(spell) >= _MANY or spell[-1].time - spell[0].time >= _RECURRING:
            yield from spell


def _plain(glitches: list[CausedEvent]) -> Iterator[CausedEvent]:
    """On currents alone, a noisy sensor or a switch can mimic one that is brief and small.

    Where most such spikes are small, the large ones are only the tail of that noise.
    """
    alone = (each.measurements for each in glitches if CURRENTS_ALONE in each.measurements)
    usual_pu = median([each["spike_pu"] for each in alone if "spike_pu" in each] or [0])
    for glitch in glitches:
        spike_pu = glitch.measurements.get("spike_pu")
        is_large = (
            glitch.duration_s >= _CYCLE_S if spike_pu is None else min(spike_pu, usual_pu) >= 1
        )
        if is_large or CURRENTS_ALONE not in glitch.measurements:
            yield glitch


def _wiring(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    if history.meter and history.meter.wiring and history.coverage:
        yield Clue(history.coverage[0].start, (), "", {})


def _wiring_remark(clues: list[Clue], history: MeterHistory, options: FindingOptions) -> Remark:
    faults = "; ".join(history.meter.wiring if history.meter else ())
    return Remark(f"Its survey found: {faults}.", until=max(span.end for span in history.coverage))


GLITCHES = Signature(
    name=NAME,
    clues=_glitches,
    fewest=3,
    risk=15,
    highest_risk=_HIGHEST_RISK,
    seen="time(s) that samples were lost, repeated, frozen or spiked",
    sizes={},
    suggests="The recorder made them, not the grid, and they may hide real events.",
    inspect="The recorder: its power supply, storage, network link and firmware.",
    mistaken=(*CLOSINGS, *OPENINGS, *FAULTS),
    mistaken_share=0.05,  # With few channels, a real step can look like lost samples.
)

WIRING = Signature(
    name=NAME,
    clues=_wiring,
    fewest=1,
    risk=30,
    highest_risk=_HIGHEST_RISK,
    seen=lambda clues: "The meter seems to be wired wrongly",
    sizes={},
    suggests="Its power, unbalance and fault directions are wrong until that is put right.",
    inspect="The polarity and order of the meter's CT and VT leads, and its channels' names.",
    remark=_wiring_remark,
)
