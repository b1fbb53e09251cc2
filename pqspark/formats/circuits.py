"""Which of a recorder's voltages feed each of its sets of currents."""

from enum import IntEnum
from functools import lru_cache

from pqspark.formats.phase_sets import PhaseSet, Wiring, shared_start
from pqspark.formats.roles import without_quantity

_LEAST_SHARED = 3  # letters, for the start of two names to mean something
_plain = lru_cache(4096)(without_quantity)


class _Tie(IntEnum):
    """How sure it is that a voltage is that of some currents."""

    GUESS = 0
    PLACE = 1
    NAME = 2
    CIRCUIT = 3


def feeding(currents: list[PhaseSet], voltages: list[PhaseSet]) -> dict[PhaseSet, PhaseSet]:
    """By circuit field, name or place. A dead set or a misfit gives way to a sound one."""
    if not voltages:
        return {}
    ties = {each: _most_alike(each, voltages) for each in currents}
    named = {voltage for tie, voltage in ties.values() if tie >= _Tie.NAME}
    for each, (_, voltage) in ties.items():
        if _likeness(each, voltage) == (_Tie.GUESS, 0):
            ties[each] = _by_place(each, currents, voltages, named)
    sound = [each for each in voltages if each.is_sound and each.is_live]
    busy = {voltage for each, (_, voltage) in ties.items() if not each.is_dead}
    spare = [each for each in sound if each not in busy and each not in named]
    chosen = {}
    for each, (tie, voltage) in ties.items():
        if tie is _Tie.GUESS:
            others = spare or sound
        else:
            others = spare if each.is_live and (voltage.is_dead or tie is _Tie.PLACE) else []
        chosen[each] = voltage if voltage.is_sound or not others else _most_alike(each, others)[1]
    return chosen


def with_line_voltages(voltage: PhaseSet, voltages: list[PhaseSet]) -> Wiring:
    """Line voltages are often listed apart from their phase voltages."""
    wiring = dict(voltage.wiring)
    for other in voltages:
        fits = other.is_sound or not voltage.is_sound
        if fits and other.label == voltage.label and not other.wiring.keys() & wiring.keys():
            wiring |= other.wiring
    return wiring


def _most_alike(currents: PhaseSet, voltages: list[PhaseSet]) -> tuple[_Tie, PhaseSet]:
    best = max(voltages, key=lambda each: (_likeness(currents, each), each.is_sound))
    return _likeness(currents, best)[0], best


def _likeness(currents: PhaseSet, voltage: PhaseSet) -> tuple[_Tie, int]:
    """The kind of tie, and the number of letters in it."""
    pairs = [
        (_plain(one), _plain(other))
        for one in (currents.label, currents.stem)
        for other in (voltage.label, voltage.stem)
    ]
    same = max(len(one) * (one == other) for one, other in pairs)
    shared = len(shared_start(pairs[0]))
    letters = same + _LEAST_SHARED if same else shared * (shared >= _LEAST_SHARED)
    if currents.circuit and currents.circuit.casefold() == voltage.circuit.casefold():
        return _Tie.CIRCUIT, letters
    return _Tie.NAME if same else _Tie.GUESS, letters


def _by_place(
    own: PhaseSet, currents: list[PhaseSet], voltages: list[PhaseSet], named: set[PhaseSet]
) -> tuple[_Tie, PhaseSet]:
    """By turns, if there are as many; else the next on the side where the file lists voltages."""
    if len(voltages) == len(currents):
        return _Tie.PLACE, voltages[currents.index(own)]
    order = sorted([*voltages, *currents], key=lambda each: each.first)
    if order[0] in voltages:
        order.reverse()
    beyond = order[order.index(own) :]
    nearest = next((at for at, each in enumerate(beyond) if each in voltages), None)
    # Of several sets in a row, such as those of two buses, none is nearer than the others.
    if nearest is not None and beyond[nearest] not in named:
        following = beyond[nearest + 1 : nearest + 2]
        if not following or following[0] not in voltages:
            return _Tie.PLACE, beyond[nearest]
    return _Tie.GUESS, voltages[0]
