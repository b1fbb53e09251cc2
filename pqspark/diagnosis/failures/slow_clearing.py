"""A breaker or recloser that takes longer over a fault than it used to over the same current."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pqspark.diagnosis.failures.history import CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.places import first_shots
from pqspark.diagnosis.failures.signature import Clue, Signature

_LEAST_LOSS = 0.35  # Of the load. Less went with one of many fuses, which need not be alike.
_SAME_LOSS = 0.15  # Devices that drop shares of the load further apart are different devices.
_FEWEST_KNOWN, _MOST_KNOWN = 4, 20
_STEEPEST = -2.0  # An extremely inverse curve's time falls with the square of the current.
_LOWER_CURRENT = 0.9  # A curve says nothing of currents much lower than any that it has seen.

# As a share and in cycles, of which the larger counts. A pole waits up to half a cycle for a zero.
_USUAL = (0.1, 0.6)
_SLOW = (0.25, 1.5)

_CYCLE_S = 1 / 55  # Near enough on 50 and 60 Hz for a margin, if the meter is not known.


class _Operation(NamedTuple):
    event: CausedEvent
    amperes: float
    cycles: float


class _Curve(NamedTuple):
    """A device's time against current, as a power law through operations that agree."""

    known: list[_Operation]
    slope: float
    scale: float

    def cycles_at(self, amperes: float) -> float | None:
        currents = [each.amperes for each in self.known]
        if amperes < _LOWER_CURRENT * min(currents):
            return None
        return float(self.scale * min(amperes, max(currents)) ** self.slope)


def _curve(known: list[_Operation]) -> _Curve | None:
    amperes, cycles = np.log([each[1:] for each in known]).T
    apart = amperes - amperes.mean()
    slope = float(np.clip(apart @ cycles / (apart @ apart + 1e-3), _STEEPEST, 0))
    curve = _Curve(known, slope, float(np.exp(np.mean(cycles - slope * amperes))))
    fitted = curve.scale * np.exp(slope * amperes)
    errors = np.abs(np.exp(cycles) - fitted)
    return curve if np.all(errors <= np.maximum(_USUAL[0] * fitted, _USUAL[1])) else None


def _slow_operations(operations: Iterable[_Operation]) -> Iterator[Clue]:
    """Those that are slow, with the one before or after: once may be a fault that grew."""
    curve, recent = None, list[_Operation]()
    run: list[Clue] = []
    for operation in operations:
        if curve is None:
            recent = [*recent, operation][-_FEWEST_KNOWN:]
            curve = _curve(recent) if len(recent) == _FEWEST_KNOWN else None
            continue
        event, usual = operation.event, curve.cycles_at(operation.amperes)
        if usual and operation.cycles - usual >= max(_SLOW[0] * usual, _SLOW[1]):
            sizes = {"clearing_cycles": operation.cycles, "excess_cycles": operation.cycles - usual}
            run.append(Clue(event.time, (event,), "", sizes))
            yield from run if len(run) == 2 else run[2:][-1:]
            continue
        run = [] if usual else run
        if len(curve.known) < _MOST_KNOWN:
            curve = _curve([*curve.known, operation]) or curve


def _devices(faults: list[CausedEvent]) -> list[list[CausedEvent]]:
    """Faults by what cleared them, which the load lost tells; earth faults have their own relay."""
    devices: list[tuple[bool, float, list[CausedEvent]]] = []
    for fault in faults:
        measured, to_earth = fault.measurements, len(fault.phases) == 1
        lost = measured.get("load_lost", 0.0)
        if lost < _LEAST_LOSS and measured.get("tripped"):  # It has reclosed already.
            lost = 1.0
        if lost < _LEAST_LOSS or measured.get("fuse"):
            continue
        for kind, usual, own in devices:
            if kind == to_earth and abs(usual - lost) <= _SAME_LOSS:
                own.append(fault)
                break
        else:
            devices.append((to_earth, lost, [fault]))
    return [own for *_, own in devices]


def _series(history: MeterHistory) -> Iterator[list[_Operation]]:
    faults = first_shots([event for event in history.caused_by("fault") if event.local])
    frequency = (history.meter and history.meter.nominal_frequency) or 1 / _CYCLE_S
    # From a trip signal, the time is the breaker's own, and no current changes it.
    yield [
        _Operation(each, 1.0, seconds * frequency)
        for each in faults
        if (seconds := each.measurements.get("breaker_time_s", 0)) > 0
    ]
    for own in _devices([each for each in faults if "breaker_time_s" not in each.measurements]):
        timed = (
            _Operation(
                each, *(each.measurements.get(k, 0) for k in ("fault_rms_a", "fault_cycles"))
            )
            for each in own
        )
        yield [each for each in timed if each.amperes > 0 and each.cycles > 0]


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    return (clue for series in _series(history) for clue in _slow_operations(series))


SIGNATURE = Signature(
    name="slow_clearing",
    clues=_clues,
    fewest=1,  # Of two in a row, which may be months apart.
    risk=45,
    seen="slowly cleared fault(s)",
    sizes={
        "clearing_cycles": "in {:.1f} cycles",
        "excess_cycles": "{:.1f} more than this device used to take at that current",
    },
    suggests="Unless its settings were changed, its mechanism is sticking or its supply is weak.",
    inspect="The breaker or recloser that cleared them: lubrication, trip coil, battery, settings.",
    by_rate=False,
)
