"""Distortion that rises to a harmful level with a bank on, and falls with it off."""

from collections.abc import Iterator

from pqspark.diagnosis.failures.banks import CLOSINGS, OPENINGS, where_bank_is
from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature

_RATIO = 1.5
_RISE_PERCENT = 1.5
_HIGH_VOLTAGE = 69_000  # Above this, IEEE 519 allows half the distortion.


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    high = history.meter and (history.meter.nominal_voltage or 0) > _HIGH_VOLTAGE
    harmful = options.resonance_thd_percent / (2 if high else 1)
    for event in history.caused_by(*CLOSINGS, *OPENINGS):
        if "thd_after_percent" in event.measurements:
            off, on = (event.measurements[f"thd_{side}_percent"] for side in ("before", "after"))
            if event.cause in OPENINGS:
                off, on = on, off
            if on >= max(_RATIO * off, off + _RISE_PERCENT, harmful):
                sizes = {"thd_on_percent": on, "thd_rise_percent": on - off}
                yield Clue(event.time, (event,), "", sizes)


SIGNATURE = Signature(
    name="capacitor_resonance",
    clues=_clues,
    fewest=2,
    risk=40,
    seen="capacitor operation(s) that changed the distortion",
    sizes={
        "thd_on_percent": "with a THD of {:.1f} % while on",
        "thd_rise_percent": "{:.1f} points less while off",
    },
    suggests="The bank resonates with the supply near a harmonic, which overheats it.",
    inspect="The bank's tuning: make a harmonic study, then detune, resize or move it.",
    by_rate=False,
    mistaken=(*CLOSINGS, *OPENINGS),
    remark=where_bank_is,
)
