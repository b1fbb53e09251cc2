"""A tap changer whose contacts open under load, or make one phase flicker."""

from collections.abc import Iterator
from itertools import accumulate

from pqspark.diagnosis.failures.flicker import Flicker
from pqspark.diagnosis.failures.history import FAULTS, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature, clue_from
from pqspark.diagnosis.failures.wording import counted
from pqspark.times import DAY

_FLICKER_RATIO = 1.5
_FLICKER_EXCESS = 0.15
_RISE = 1.3
_FEWEST_BLOCKS = 2
_NEAR_BLOCKS = 12


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    for event in history.caused_by("tap_changer_open"):
        yield clue_from(event, "open_cycles")
    for phase in "abc":
        yield from _rising_flicker(phase, history.flicker)


def _rising_flicker(phase: str, flicker: list[Flicker]) -> Iterator[Clue]:
    """A single-phase load flickers too, but it did so from the first day."""
    *numbers, total = accumulate((each.blocks for each in flicker), initial=0)
    own = {at: each for at, each in zip(numbers, flicker, strict=True) if each.phase == phase}
    opening = (
        each.excess
        for at, each in own.items()
        if at <= total // 3 and each.time < flicker[0].time + DAY
    )
    least = max(_FLICKER_EXCESS, _RISE * max(opening, default=0.0))
    shown = {
        at: each
        for at, each in own.items()
        if each.plt > _FLICKER_RATIO * each.others and each.excess > least
    }
    for at, each in shown.items():
        # One bad afternoon in months of data is somebody's welder.
        near = range(max(at - _NEAR_BLOCKS, 0), min(at + _NEAR_BLOCKS + 1, total))
        if len(shown.keys() & near) >= max(len(near) / 3, _FEWEST_BLOCKS):
            yield Clue(each.time, (), phase, {"plt": each.plt})


def _seen(clues: list[Clue]) -> str:
    events = sum(bool(clue.events) for clue in clues)
    counts = {
        "moment(s) without current": events,
        "spell(s) of raised flicker": len(clues) - events,
    }
    return " and ".join(counted(count, name) for name, count in counts.items() if count)


SIGNATURE = Signature(
    name="tap_changer",
    clues=_clues,
    fewest=2,
    risk=60,
    seen=_seen,
    sizes={"open_cycles": "{:.1f} cycles long", "plt": "at a Plt of {:.2f}"},
    suggests="A tap changer's contacts are opening or arcing, which can destroy the transformer.",
    inspect="The tap changer or regulator upstream: contacts, drive and gas in its oil.",
    mistaken=("recorder_fault", "breaker_operation", *FAULTS),
)
