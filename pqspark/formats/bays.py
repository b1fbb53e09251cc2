"""A recorder's channels as meters: one for each set of currents, with the voltages that feed it."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pqspark.errors import InputError
from pqspark.formats.circuits import feeding, with_line_voltages
from pqspark.formats.evidence import Evidence
from pqspark.formats.limits import MOST_BAYS
from pqspark.formats.notes import Note, listed
from pqspark.formats.options import ReadOptions
from pqspark.formats.phase_sets import PhaseSet, Wiring, are_no_phases, find_sets
from pqspark.formats.roles import Channel, recognise, typed_name
from pqspark.formats.units import is_other_unit, unit_of
from pqspark.signal.channels import CHANNELS, in_order

_NO_EVIDENCE = Evidence()


@dataclass(frozen=True)
class Plan:
    """How a file's channels are used: each bay's wiring, and what to warn the user of."""

    channels: Sequence[Channel]
    bays: dict[str, Wiring] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    @property
    def used(self) -> list[int]:
        return sorted({at for wiring in self.bays.values() for at in wiring.values()})

    def notes(self, recorder: str, known: Iterable[int] = ()) -> Iterator[Note]:
        """Each meter's channels, and those that are neither used nor `known` as something else."""
        names = [each.name for each in self.channels]
        for bay, wiring in self.bays.items():
            pairs = ", ".join(f"{name} = {names[wiring[name]]}" for name in in_order(wiring))
            yield Note("mapping", pairs, meter_of(recorder, bay))
        told = {*self.used, *known}
        if unused := [name for at, name in enumerate(names) if name and at not in told]:
            yield Note("mapping", f"not used: {listed(unused)}", recorder)
        yield from (Note("warning", text, recorder) for text in self.warnings)


@dataclass
class _Bay:
    label: str
    wiring: Wiring
    is_idle: bool = False


def plan_recorder(
    channels: Sequence[Channel],
    options: ReadOptions,
    evidence: Evidence,
    summed: Collection[int] = (),
) -> Plan:
    """For a file of channels alone, to which `--channels` applies if it names each of them.

    The channels in `summed` are in use as the terms of others.
    """
    names = [name for name in options.channels or () if name != "time"]
    wiring = {name: at for at, name in enumerate(names) if name in CHANNELS}
    if wiring and len(names) == len(channels) and not names_any(channels, options):
        return Plan(channels, {"": wiring})
    bays = find_bays(channels, options, evidence)
    if not bays:
        raise InputError(
            "It has no waveform of voltage or current. Its analog channels are "
            f"{listed([each.name for each in channels]) or 'none'}; name any under source.columns."
        )
    kinds = {at: kind for at, kind in evidence.kinds.items() if at not in summed}
    return checked_plan(channels, bays, options, replace(evidence, kinds=kinds), len(channels))


def checked_plan(
    channels: Sequence[Channel],
    bays: dict[str, Wiring],
    options: ReadOptions,
    evidence: Evidence,
    signal_count: int,
) -> Plan:
    """Bays that were found by name, with what the samples and the options have against them."""
    warnings = []
    if options.channels is not None and not names_any(channels, options):
        found = {name for wiring in bays.values() for name in wiring}
        warnings.append(_unfitting_channels(options.channels, found, signal_count))
    stated = [own for own in options.bays.values() if _named(channels, own)]
    for own in stated or [options.columns]:
        if lacking := [own[name] for name in in_order(own.keys() - _named(channels, own).keys())]:
            warnings.append(f"The settings name {listed(lacking)}, which the file does not have.")
    for wiring in bays.values():
        if are_no_phases(wiring, evidence):
            names = [channels[at].name for name, at in wiring.items() if name[0] == "v"]
            warnings.append(
                f"The voltages {listed(names)} are not 120° apart. If they are not the phases of "
                "one supply, name the right ones under source.columns."
            )
    used = {at for wiring in bays.values() for at in wiring.values()}
    unused = [at for at in evidence.waves(evidence.kinds) if at not in used]
    if not stated and (unused := [at for at in unused if not is_other_unit(channels[at].unit)]):
        warnings.append(_unused_waves(channels, unused))
    return Plan(channels, bays, list(dict.fromkeys(warnings)))


def miscounted(names: Sequence[str], signal_count: int) -> InputError:
    return InputError(
        f"It has {signal_count} column(s) of samples, and --channels names {len(names)}. Name "
        "each; write time for the time, and - for a column to skip."
    )


def _unfitting_channels(names: Sequence[str], found: set[str], signal_count: int) -> str:
    """The warning for `--channels` of the wrong length. Raises if it contradicts the file."""
    asked = set(names) & set(CHANNELS)
    if not (asked <= found or found <= asked):
        raise miscounted(names, signal_count)
    return (
        f"--channels {','.join(names)} does not fit the file's {signal_count} column(s) of "
        "samples, so the file's own names were used. Name each column, with - for one to skip."
    )


def names_any(channels: Sequence[Channel], options: ReadOptions) -> bool:
    """Whether the settings name a channel of this file, and so were written for it."""
    return any(_named(channels, names) for names in (options.columns, *options.bays.values()))


def find_bays(
    channels: Sequence[Channel], options: ReadOptions, evidence: Evidence = _NO_EVIDENCE
) -> dict[str, Wiring]:
    """The wiring of each bay by its name, which is empty for a recorder's only one."""
    stated = {bay: _named(channels, names) for bay, names in options.bays.items()}
    if any(stated.values()):
        return {bay: wiring for bay, wiring in stated.items() if wiring}
    voltages, currents = find_sets(channels, evidence)
    if max(len(voltages), len(currents)) > MOST_BAYS:
        raise InputError(f"It has more than {MOST_BAYS} bays. Pick some under source.bays.")
    bays = _with_currents(currents, voltages) or _without_currents(voltages)
    if mapped := _named(channels, options.columns):
        bays = _overridden(bays, mapped)
    # Idle bays count in the naming, so that a meter has one name in all of a recorder's files.
    return {
        name: bay.wiring
        for name, bay in zip(_names(bays), bays, strict=True)
        if not (bay.is_idle and evidence.is_whole)
    }


def meter_of(recorder: str, bay: str) -> str:
    return f"{recorder}/{bay}" if bay else recorder


def _with_currents(currents: list[PhaseSet], voltages: list[PhaseSet]) -> list[_Bay]:
    """Beside live bays, one with dead currents is idle unless it alone has a live voltage."""
    fed = feeding(currents, voltages)
    watched = {fed.get(each) for each in currents if not each.is_dead}
    any_live, bays = any(each.is_live for each in currents), []
    for each in currents:
        voltage = fed.get(each)
        is_needed = voltage and voltage.is_live and voltage.is_sound and voltage not in watched
        watched.add(voltage)
        wiring = (with_line_voltages(voltage, voltages) if voltage else {}) | each.wiring
        bays.append(_Bay(each.label, wiring, any_live and each.is_dead and not is_needed))
    return bays


def _without_currents(voltages: list[PhaseSet]) -> list[_Bay]:
    any_sound = any(each.is_live and each.is_sound for each in voltages)
    return [_Bay(each.label, each.wiring, any_sound and not each.is_sound) for each in voltages]


def _names(bays: list[_Bay]) -> list[str]:
    if len(bays) == 1:
        return [""]
    counts = Counter(bay.label for bay in bays)
    names = [bay.label if counts[bay.label] == 1 else "" for bay in bays]
    for number, bay in enumerate(bays):
        if not names[number]:
            names[number] = f"{bay.label} {number + 1}".strip()
            while names.count(names[number]) > 1:
                names[number] = "bay " + names[number]
    return names


def _named(channels: Sequence[Channel], names: Mapping[str, str]) -> Wiring:
    wanted = {role: typed_name(name) for role, name in names.items() if role in CHANNELS}
    if not wanted:
        return {}
    numbers = {typed_name(each.name): at for at, each in reversed(list(enumerate(channels)))}
    return {role: numbers[name] for role, name in wanted.items() if name and name in numbers}


def _overridden(bays: list[_Bay], mapped: Wiring) -> list[_Bay]:
    """Voltages that the settings name feed every bay; currents that they name pick one."""
    currents = {number for role, number in mapped.items() if role.startswith("i")}
    if currents or not any("i" in name for bay in bays for name in bay.wiring):
        wanted = currents or set(mapped.values())
        picked = [bay for bay in bays if wanted & set(bay.wiring.values())]
        picked += sorted(bays, key=lambda bay: bay.is_idle)
        bays = [_Bay("", picked[0].wiring if picked else {})]
    taken = set(mapped.values())
    for bay in bays:
        bay.wiring = {name: at for name, at in bay.wiring.items() if at not in taken} | mapped
    return bays


def _unused_waves(channels: Sequence[Channel], unused: list[int]) -> str:
    role = recognise(channels)[unused[0]]
    quantity = (role or unit_of(channels[unused[0]].unit) or ("v",))[0]
    example = quantity + (role.phase if role and role.phase and not role.doubtful else "a")
    return (
        f"Live channels are not used: {listed([channels[at].name for at in unused])}. To use one, "
        f'name it under source.columns, as in {example} = "{channels[unused[0]].name[:60]}", or '
        "give it a meter of its own under source.bays."
    )
