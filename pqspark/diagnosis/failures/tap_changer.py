"""A tap changer whose contacts open under load, or make one phase flicker."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean

from pqspark.diagnosis.failures.history import FAULTS, FLICKER_BLOCK, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature, clue_from
from pqspark.diagnosis.failures.wording import counted
from pqspark.times import DAY

_FLICKER_RATIO = 1.5
_FLICKER_EXCESS = 0.15
_RISE = 1.3
_FEWEST_BLOCKS = 2


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    for event in history.caused_by("tap_changer_open"):
        yield clue_from(event, "open_cycles")
    blocks = _flicker_blocks(history)
    for phase in "abc":
        yield from _rising_flicker(phase, blocks)


def _flicker_blocks(history: MeterHistory) -> list[tuple[int, dict[str, float]]]:
    """The time and each phase's Plt, for the blocks that have all three."""
    cubes: dict[int, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    starts: dict[int, int] = {}
    line_only = all(len(each.channel) == 3 for each in history.flicker)
    for time, channel, severity in history.flicker:
        if line_only or len(channel) == 2:
            starts.setdefault(time // FLICKER_BLOCK, time)
            cubes[time // FLICKER_BLOCK][channel[1]].append(severity**3)
    return [
        (starts[block], {phase: fmean(each) ** (1 / 3) for phase, each in own.items()})
        for block, own in cubes.items()
        if own.keys() == set("abc")
    ]


def _rising_flicker(phase: str, blocks: list[tuple[int, dict[str, float]]]) -> list[Clue]:
    """A single-phase load flickers too, but it did so from the first day."""
    if not blocks:
        return []
    opening = [plt for time, plt in blocks[: len(blocks) // 3 + 1] if time < blocks[0][0] + DAY]
    usual = max(plt[phase] - _others(plt, phase) for plt in opening)
    clues = [
        Clue(time, (), phase, {"plt": plt[phase]})
        for time, plt in blocks
        if plt[phase] > _FLICKER_RATIO * _others(plt, phase)
        and plt[phase] - _others(plt, phase) > max(_FLICKER_EXCESS, _RISE * usual)
    ]
    # One bad afternoon in months of data is somebody's welder.
    shown = {clue.time for clue in clues}
    return [
        clue
        for clue in clues
        if _persists(bisect_left(blocks, clue.time, key=lambda block: block[0]), blocks, shown)
    ]


def _persists(index: int, blocks: list[tuple[int, dict[str, float]]], shown: set[int]) -> bool:
    """Whether a third of the blocks round this one show it too."""
    near = blocks[max(index - 12, 0) : index + 13]
    return sum(time in shown for time, _ in near) >= max(len(near) / 3, _FEWEST_BLOCKS)


def _others(plt: dict[str, float], phase: str) -> float:
    return max(value for name, value in plt.items() if name != phase)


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
