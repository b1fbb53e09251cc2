"""Each cause: what it cannot do without, what is reported of it, and how that is put in words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from string import Formatter

from pqspark.diagnosis.cause.facts.phases import Facts, leading, per_phase
from pqspark.diagnosis.cause.surroundings import FEWEST_POINTS_FOR_PULSE, FEWEST_POINTS_FOR_SHAPE

_TAP_PU = 0.00625  # A step regulator's.
_LARGEST_TAP_PU = 0.0185  # On-load tap changers go up to 1.67 %; a tenth more allows for noise.
_LEAST_LOSS = 0.005
_SHIFTED_PU = 0.1  # A healthy neutral stays well within this.
_DEAD_PU = 0.2
_LEAST_SAG_PU = 0.01
_BALANCED = 0.7  # The least phase's rise of current, over the largest.
_LOADED = 5  # Times the noise.
_USUAL_BURST = 0.6
_FAULT_CURRENT = 0.5  # Times the load: less is no more than a feeder's answer to a sag.


@dataclass(frozen=True)
class Cause:
    """A cause, beyond what the model knows of it.

    Attributes:
        possible: Whether the facts allow it at all. This holds the model to physics on data
            unlike any that it has seen.
        report: Its measurements, given the facts and whether it is upstream.
        clauses: What to say of those. A clause is left out if one of its values is unknown or 0.
    """

    name: str
    possible: Callable[[Facts], bool]
    report: Callable[[Facts, bool | None], Facts]
    clauses: Sequence[str]

    def reason(self, values: Mapping[str, float], upstream: bool | None) -> str:
        if values.get("load_lost", 1) < _LEAST_LOSS:  # Nothing to speak of, or a gain.
            values = {**values, "load_lost": 0}
        if values.get("closed"):  # The line was dead before it, and did not fall.
            values = {**values, "dip_max": 0}
        said = [
            clause.format_map(values)
            for clause in self.clauses
            if all(values.get(name) for _, name, *_ in Formatter().parse(clause) if name)
        ]
        if upstream is not None:
            said.append(f"its source is {'not ' * upstream}on the meter's feeder")
        text = "; ".join(said)
        return f"{text[:1].upper()}{text[1:]}."


def _copied(facts: Facts, *names: str, **renamed: str) -> Facts:
    sources = dict(zip(names, names, strict=True)) | renamed
    return {name: facts[source] for name, source in sources.items() if source in facts}


def _on_phases(sizes: Mapping[str, float], share: float = 0.5) -> Facts:
    """Marks for the phases that hold the cause; an event's own include those it merely touches."""
    return {f"on_phase_{phase}": 1.0 for phase in leading(sizes, share)}


def _lowest(facts: Facts, name: str) -> Facts:
    return _on_phases({phase: 1 - each for phase, each in per_phase(facts, name).items()}, 1)


def _any_passes(facts: Facts, **limits: float) -> bool:
    return any(facts.get(name, 0) > limit for name, limit in limits.items())


def _shows_shape(facts: Facts) -> bool:
    return facts["points"] >= FEWEST_POINTS_FOR_SHAPE


def _has_voltage(facts: Facts) -> bool:
    return facts["voltages"] > 0


def _has_current(facts: Facts) -> bool:
    return facts["currents"] > 0


def _loaded_alike(facts: Facts) -> bool:
    """Whether a load was there before, and is much the same afterwards."""
    return facts.get("loaded", 0) > _LOADED and 0.5 < facts["current_kept_min"] < 1.5


def _arcs(facts: Facts) -> bool:
    """Several bursts, unlike anything that the channel did just before."""
    several = "bursts" in facts and _any_passes(facts, bursts=2, current_spells=2)
    return several and _loaded_alike(facts) and facts.get("background", 0) < _USUAL_BURST


def _broke_down(facts: Facts) -> bool:
    """One voltage alone must sag; three that part ways show a fault much further off."""
    least_dip = _LEAST_SAG_PU if facts["voltages"] == 3 else 0.08
    if facts.get("highest_level", 1) < _DEAD_PU and facts.get("loaded", 0) < _LOADED:
        return False  # What a dead line picks up from its neighbours.
    began_inside = facts.get("level_before_min", 1) < 0.8
    balanced = facts.get("rise_evenness", 0) > _BALANCED
    if balanced and facts.get("dip_max", 1) < _LEAST_SAG_PU and facts["current_kept_min"] > 1.2:
        return False  # Load that is picked up: a fault on three phases would pull the voltage down.
    if facts["voltages"] == facts["currents"] == 1 and not _loaded_alike(facts):
        return facts["dip_max"] > least_dip  # Else it is an appliance's surge.
    if facts["voltages"] and facts.get("loaded", _LOADED) < _LOADED:
        return began_inside or facts["dip_max"] > least_dip  # Any current dwarfs an idle line's.
    return began_inside or _any_passes(
        facts,
        surge_max=_FAULT_CURRENT,
        dip_max=least_dip,
        jolt_max=0.1,
        displaced_before=2 * _SHIFTED_PU,
    )


def _briefly_broke_down(facts: Facts) -> bool:
    shown = facts["points"] >= FEWEST_POINTS_FOR_PULSE
    return _broke_down(facts) and (shown or _any_passes(facts, neutral_shift_pu=_SHIFTED_PU))


def _fault(facts: Facts, upstream: bool | None) -> Facts:
    found = _copied(facts, "voltages", "load_lost", dip_pu="dip_max")
    shifted = facts.get("neutral_shift_pu", 0) > _SHIFTED_PU > facts.get("negative_voltage", 0)
    if shifted:
        found |= _copied(facts, "neutral_shift_pu", "shift_persistence", "neutral_displacement_pu")
    if (
        not upstream
        and facts.get("current_rise_max", 0) > _FAULT_CURRENT * shifted
        and "surge_max" in facts
    ):
        return (
            found
            | _copied(facts, "tripped", "third_harmonic_before", "third_harmonic_others")
            | _copied(facts, fault_current_a="pulse_peak_a", fault_cycles="pulse_cycles")
            | _copied(facts, bursts="wake_bursts", burst_ratio="surge_max")
            | (_copied(facts, inception_angle_deg="pulse_angle_deg") if _one_phase(facts) else {})
            | _on_phases(per_phase(facts, "surge"), 0.4)
        )
    if shifted:
        phases = _on_phases(per_phase(facts, "earthed"), 1)
        return found | phases | _copied(facts, fault_cycles="shift_cycles")
    found |= _copied(facts, fault_cycles="dip_cycles", inception_angle_deg="dip_angle_deg")
    return found | _on_phases(per_phase(facts, "dip"))


def _one_phase(facts: Facts) -> bool:
    return len(leading(per_phase(facts, "surge"), 0.4)) == 1


def _bank(facts: Facts, upstream: bool | None) -> Facts:
    found = _copied(facts, "thd_before_percent", "thd_after_percent", "ringing_hz")
    if _shows_shape(facts):
        found |= {f"ringing_{phase}_pu": each for phase, each in per_phase(facts, "jolt").items()}
    if "ringing_hz" in found:
        found["ringing_pu"] = facts["jolt_max"]
    if upstream is False and (kvars := per_phase(facts, "kvar")):
        found |= {f"kvar_{phase}": each for phase, each in kvars.items()}
        found["kvar"] = sum(kvars.values())
    return found


def _closing(facts: Facts, upstream: bool | None) -> Facts:
    angles = _copied(facts, *(f"closing_angle_{phase}_deg" for phase in "abc"))
    return _bank(facts, upstream) | angles | ({"strikes": 1.0} if _shows_shape(facts) else {})


def _struck(facts: Facts, upstream: bool | None) -> dict[str, float]:
    return per_phase(facts, "burst" if upstream is False and "burst_max" in facts else "jolt")


def _prestrike(facts: Facts, upstream: bool | None) -> Facts:
    repeats = facts.get("repeats_max", 0)
    phases = _on_phases(per_phase(facts, "repeats") if repeats else _struck(facts, upstream), 0.7)
    return _closing(facts, upstream) | phases | {"strikes": max(repeats, 1) + 1}


def _tap(facts: Facts, upstream: bool | None) -> Facts:
    moved = per_phase(facts, "moved")
    steps = [facts[f"step_{phase}"] for phase in leading(moved)]
    step = sum(steps) / len(steps)
    # A step that is no multiple of a regulator's tap is one tap of a transformer.
    taps = (
        round(step / _TAP_PU) if abs(abs(step) - 2 * _TAP_PU) < 0.0013 else (step > 0) - (step < 0)
    )
    return {"taps": float(taps), "tap_percent": 100 * step, **_on_phases(moved)}


def _open_tap(facts: Facts, upstream: bool | None) -> Facts:
    if facts["open_max"]:
        return {"open_cycles": facts["open_max"], **_on_phases(per_phase(facts, "open"), 1)}
    return _copied(facts, open_cycles="current_longest_cycles") | _lowest(facts, "current_lowest")


def _open_phase(facts: Facts, upstream: bool | None) -> Facts:
    if _has_current(facts):
        return _copied(facts, "load_lost") | _lowest(facts, "current_kept")
    return _copied(facts, dip_pu="dip_max") | _on_phases(per_phase(facts, "dip"), 1)


def _arcing(facts: Facts, upstream: bool | None) -> Facts:
    return {
        "bursts": max(facts["bursts"], facts.get("current_spells", 0)),
        **_copied(facts, burst_ratio="burst_max", burst_slow_share="current_slow_share"),
        **_copied(facts, burst_voltage="true_burst_voltage"),
        **_on_phases(per_phase(facts, "burst")),
    }


def _breaker(facts: Facts, upstream: bool | None) -> Facts:
    """`closed` is 1 if the line is live after it, as after energising or a transfer."""
    if facts["level_before_max"] < 0.5 or facts["dip_min"] > 0.5:
        closed = facts["step_max"] > -0.5
    else:
        closed = facts.get("current_kept_max", 1) > 0.5
    return {"closed": float(closed)} | ({} if closed else _copied(facts, "load_lost"))


_FAULT = (
    "{fault_current_a:,.0f} A peak flowed through the meter",
    "the neutral shifted by {neutral_shift_pu:.2f} pu",
    "the voltage fell by {dip_max:.0%}",
    "it lasted {fault_cycles:.1f} cycles",
)
_BANK = (
    "the reactive power changed by {kvar:,.0f} kvar",
    "the voltage stepped by {moved_max:.1%}",
    "it rang at {ringing_hz:,.0f} Hz with {ringing_pu:.2f} pu",
)

CAUSES = {
    cause.name: cause
    for cause in (
        Cause(
            "fault", _broke_down, _fault, (*_FAULT, "{load_lost:.0%} of a phase's load was lost")
        ),
        Cause(
            "incipient_fault",
            _briefly_broke_down,
            _fault,
            (
                *_FAULT,
                "it began {inception_angle_deg:.0f}° after a voltage zero",
                "it ended by itself",
            ),
        ),
        Cause(
            "arcing",
            _arcs,
            _arcing,
            ("{bursts:.0f} unequal bursts of current reached {burst_ratio:.0%} of the load",),
        ),
        Cause("capacitor_on", _has_voltage, _closing, _BANK),
        Cause("capacitor_off", _has_voltage, _bank, _BANK),
        Cause(
            "prestrike",
            lambda facts: _has_voltage(facts) and _shows_shape(facts),
            _prestrike,
            (*_BANK, "one pole struck {strikes:.0f} times as it closed"),
        ),
        Cause(
            "restrike",
            lambda facts: _has_voltage(facts) and _shows_shape(facts),
            lambda facts, up: _bank(facts, up) | _on_phases(_struck(facts, up), 0.7),
            (*_BANK, "a bank that opens cleanly does not ring"),
        ),
        Cause(
            "tap_change",
            lambda facts: _has_voltage(facts) and facts["moved_max"] < _LARGEST_TAP_PU,
            _tap,
            ("the voltage stepped cleanly by {tap_percent:+.2f} %, the size of a tap",),
        ),
        Cause(
            "tap_changer_open",
            lambda facts: _loaded_alike(facts) and facts["current_lowest_min"] < 0.95,
            _open_tap,
            ("one phase was without current for {open_cycles:.1f} cycles, and came back",),
        ),
        Cause(
            "vt_notching",
            lambda facts: facts.get("notches", 0) >= 2,
            lambda facts, _: (
                _copied(facts, "notch_depth_pu", "notches")
                | _on_phases(per_phase(facts, "sharp"), 1)
            ),
            ("one voltage alone had {notches:.0f} notches of {notch_depth_pu:.2f} pu",),
        ),
        Cause(
            "open_phase",
            lambda facts: max(facts["voltages"], facts["currents"]) > 1,
            _open_phase,
            (
                "one phase lost {load_lost:.0%} of its current",
                "one phase lost {dip_max:.0%} of its voltage",
                "no fault current came first",
            ),
        ),
        Cause(
            "breaker_operation",
            _has_voltage,
            _breaker,
            (
                "the current fell by {load_lost:.0%}",
                "the voltage fell by {dip_max:.0%}",
                "the phases were switched together, with no fault current",
            ),
        ),
        Cause(
            "load_switching",
            _has_current,
            lambda facts, _: _copied(facts, "current_step_ratio"),
            ("the current changed for good, by {current_step_ratio:.0%} of the load",),
        ),
        Cause(
            "motor_start",
            lambda facts: True,
            lambda facts, up: (
                {} if up else _copied(facts, "starting_power_factor", inrush_ratio="start_ratio")
            ),
            (
                "the current rose to {inrush_ratio:.1f} times the load",
                "its power factor was {starting_power_factor:.2f}",
                "the voltage dipped by {dip_max:.1%}",
                "the phases moved alike, and eased as a motor's do",
            ),
        ),
        Cause(
            "transformer_energizing",
            lambda facts: True,
            lambda facts, _: (
                _copied(facts, second_harmonic="voltage_second_harmonic")
                | _copied(facts, "second_harmonic", inrush_ratio="peak_ratio")
            ),
            (
                "peaks of {inrush_ratio:.1f} times the load were added to the current",
                "the change had {second_harmonic:.0%} of second harmonic, like a saturated core",
            ),
        ),
    )
}
