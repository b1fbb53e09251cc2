"""A file's channels in sets: the phases of one voltage, or of one current."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pqspark.formats.evidence import Evidence, Kind
from pqspark.formats.roles import Channel, Role, recognise, without_quantity

#: For each of our channels, its number among the file's.
Wiring = dict[str, int]


@dataclass(eq=False)
class PhaseSet:
    """`label` names the set, and `stem` is how the names of its channels all begin."""

    label: str
    wiring: Wiring
    stem: str = ""
    circuit: str = ""
    is_live: bool = False
    is_dead: bool = False
    is_misfit: bool = False  # Its channels lie too close together to be phases.

    @property
    def phases(self) -> list[int]:
        return [at for name, at in self.wiring.items() if name[1:] != "n"]

    @property
    def first(self) -> int:
        return min(self.wiring.values())

    @property
    def is_sound(self) -> bool:
        return not (self.is_dead or self.is_misfit)


def find_sets(
    channels: Sequence[Channel], evidence: Evidence
) -> tuple[list[PhaseSet], list[PhaseSet]]:
    """The sets of voltages and of currents, in the file's order."""
    has_waves = Kind.WAVE in evidence.kinds.values()
    roles = {
        at: role
        for at, role in enumerate(recognise(channels))
        if role and not (evidence.kinds.get(at) is Kind.LEVEL and (has_waves or role.doubtful))
    }
    voltages, currents = (
        _sets(channels, {at: role for at, role in roles.items() if role.quantity == own}, evidence)
        for own in "vi"
    )
    return voltages, currents


def _sets(
    channels: Sequence[Channel], roles: Mapping[int, Role], evidence: Evidence
) -> list[PhaseSet]:
    phased = {at: role for at, role in roles.items() if role.phase}
    sets = _grouped(channels, phased)
    has_sure_set = any(
        len(each.phases) > 2 or not phased[each.phases[0]].doubtful
        for each in sets
        if len(each.phases) > 1 and not evidence.are_dead(each.phases)
    )
    sets = [each for each in sets if _is_credible(each, phased, len(sets) == 1, has_sure_set)]
    most = min(max((len(each.phases) for each in sets), default=0), 2)
    kept = [each for each in sets if len(each.phases) >= most]
    lesser = [each for each in sets if 0 < len(each.phases) < most and evidence.waves(each.phases)]
    if most == 0:  # Without phases or a unit, IN1 and IN2 are inputs, and no neutrals.
        kept = [
            own for own in kept if channels[own.first].unit or not roles[own.first].label.isdigit()
        ]
        kept = _by_order(roles, kept, evidence) or kept
    elif len(kept) == 1 and evidence.are_dead(kept[0].phases):
        unmarked = [each for each in _by_order(roles, [], evidence) if evidence.waves(each.phases)]
        kept = lesser[:1] or unmarked or kept
    circuits = {channels[each.first].circuit for each in kept}
    taken = {at for each in kept for at in each.wiring.values()}
    spare = evidence.waves(at for at in phased if at not in taken)
    for each in kept:
        each.circuit = channels[each.first].circuit
        each.stem = shared_start([roles[at].label for at in each.phases])
        if len(circuits) == len(kept) or not each.label:
            each.label = each.circuit or each.label
        _revive(each, roles, spare, evidence)
        each.is_live = bool(evidence.waves(each.wiring.values()))
        each.is_dead = evidence.are_dead(each.wiring.values())
        each.is_misfit = are_no_phases(each.wiring, evidence)
    return sorted(kept, key=lambda each: each.first)


def shared_start(texts: Sequence[str]) -> str:
    first, last = min(texts, default=""), max(texts, default="")
    return first[: next((at for at in range(len(first)) if first[at] != last[at]), len(first))]


def are_no_phases(wiring: Wiring, evidence: Evidence) -> bool:
    """Whether its voltages are not 120° apart. Currents may take any angle, with their load."""
    return any(
        evidence.are_too_close(wiring[name] for name in names if name in wiring)
        for names in (("va", "vb", "vc"), ("vab", "vbc", "vca"))
    )


def _grouped(channels: Sequence[Channel], phased: Mapping[int, Role]) -> list[PhaseSet]:
    by_label: dict[tuple[str, str], list[int]] = defaultdict(list)
    for at, role in phased.items():
        by_label[channels[at].circuit, role.label].append(at)
    sets = [each for group in by_label.values() for each in _in_turn(group, phased)]
    sets = [each for each in sets if len(each.phases) > 1]
    # Names such as F1-IA and F2-IB share no label: they are grouped by their order.
    taken = {at for each in sets for at in each.wiring.values()}
    for each in sets:
        after = max(each.wiring.values()) + 1
        if after in phased and after not in taken and phased[after].phase == "n":
            taken.add(each.wiring.setdefault(phased[after].quantity + "n", after))
    return sets + _in_turn([at for at in phased if at not in taken], phased)


def _in_turn(numbers: list[int], roles: Mapping[int, Role]) -> list[PhaseSet]:
    """Channels in the file's order, with a new set wherever a phase comes again."""
    wirings: list[Wiring] = []
    for at in numbers:
        name = f"{roles[at].quantity}{roles[at].phase}"
        if not wirings or name in wirings[-1]:
            wirings.append({})
        wirings[-1][name] = at
    labels = [{roles[at].label for n, at in each.items() if n[1:] != "n"} for each in wirings]
    return [
        PhaseSet(label.pop() if len(label) == 1 else "", wiring)
        for label, wiring in zip(labels, wirings, strict=True)
    ]


def _is_credible(
    candidate: PhaseSet, roles: Mapping[int, Role], is_alone: bool, has_sure_set: bool
) -> bool:
    """V1 and V2 beside Va, Vb and Vc are sequence components, and `is_valid` is no current."""
    own = [roles[at] for at in candidate.phases]
    if len(own) >= 3 or not any(role.doubtful for role in own):
        return True
    if len(own) == 1:
        return is_alone and not without_quantity(own[0].label)
    return not has_sure_set


def _by_order(
    roles: Mapping[int, Role], neutrals: list[PhaseSet], evidence: Evidence
) -> list[PhaseSet]:
    """Channels with no mark of a phase: one, or three and perhaps a neutral."""
    unmarked = [at for at, role in roles.items() if not role.phase]
    if any(evidence.are_dead([at]) for at in unmarked[:3]) and evidence.waves(unmarked):
        unmarked = evidence.waves(unmarked)
        if len(unmarked) == 1 and any(evidence.waves(each.wiring.values()) for each in neutrals):
            return []  # A lone wave among spare inputs is as likely to be the neutral again.
    if len(unmarked) not in (1, 3, 4):
        return []
    names = [roles[unmarked[0]].quantity + phase for phase in "abcn"]
    wiring = dict(zip(names, unmarked, strict=False))
    if evidence.are_too_close(unmarked[:3]):
        return []
    return [PhaseSet("", (neutrals[0].wiring if len(neutrals) == 1 else {}) | wiring)]


def _revive(own: PhaseSet, roles: Mapping[int, Role], spare: list[int], evidence: Evidence) -> None:
    """Put live channels in the place of dead ones with the same name, or the same quantity."""
    for name, at in list(own.wiring.items()):
        if evidence.are_dead([at]):
            own.wiring[name] = next((each for each in spare if roles[each] == roles[at]), at)
    to_earth = [name for name in own.wiring if name in ("va", "vb", "vc")]
    between = [at for name, at in own.wiring.items() if len(name) == 3]
    if evidence.waves(between) and evidence.are_dead(own.wiring[name] for name in to_earth):
        own.wiring = {name: at for name, at in own.wiring.items() if name not in to_earth}
