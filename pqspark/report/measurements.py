"""An event's measurements under plain names, with their units."""

from collections.abc import Mapping

from pqspark.report import wording

_YES_OR_NO, _SHARE = "yes or no", "share"
_PREFIXED = ("W", "var")

#: A name with `{}` stands for one on each phase. They are shown in this order.
NAMES = {
    "on_phase_{}": ("Cause is on phase {}", _YES_OR_NO),
    "upstream": ("Cause is upstream", _YES_OR_NO),
    "fault_current_a": ("Fault current, peak", "A"),
    "fault_rms_a": ("Fault current, rms", "A"),
    "fault_cycles": ("Fault duration", "cycles"),
    "i2t": ("Let-through energy", "A²s"),
    "inception_angle_deg": ("Began after voltage zero", "°"),
    "reactance_ohm": ("Reactance to the fault", "Ω"),
    "reactance_spread_ohm": ("Its uncertainty, either way", "Ω"),
    "earth_loop": ("Measured from phase to earth", _YES_OR_NO),
    "tripped": ("Protection tripped", _YES_OR_NO),
    "closed": ("The line is live afterwards", _YES_OR_NO),
    "load_lost": ("Load lost", _SHARE),
    "dip_pu": ("Fall of voltage", "pu"),
    "rms_jump_pu": ("Voltage change in its first cycle", "pu"),
    "voltages": ("Voltages recorded", ""),
    "neutral_shift_pu": ("Shift of the neutral", "pu"),
    "neutral_displacement_pu": ("Neutral's distance from the middle", "pu"),
    "shift_persistence": ("Least of the shift that is kept", _SHARE),
    "third_harmonic_before": ("Third harmonic of its current before", _SHARE),
    "third_harmonic_others": ("The same on the other phases", _SHARE),
    "bursts": ("Bursts of current", ""),
    "burst_ratio": ("Added current", "× load"),
    "burst_voltage": ("Voltage at the bursts", "of peak"),
    "burst_slow_share": ("Low-frequency part of the bursts", _SHARE),
    "open_cycles": ("Time without current", "cycles"),
    "taps": ("Taps moved", ""),
    "tap_percent": ("Size of the step", "%"),
    "kvar": ("Bank's size", "kvar"),
    "kvar_{}": ("Bank's size, phase {}", "kvar"),
    "ringing_hz": ("Ringing frequency", "Hz"),
    "ringing_pu": ("Ringing", "pu"),
    "ringing_{}_pu": ("Ringing, phase {}", "pu"),
    "closing_angle_{}_deg": ("Pole {} closed after voltage zero", "°"),
    "strikes": ("Strikes", ""),
    "thd_before_percent": ("Voltage THD before", "%"),
    "thd_after_percent": ("Voltage THD after", "%"),
    "inrush_ratio": ("Inrush current", "× load"),
    "second_harmonic": ("Second harmonic of the inrush", _SHARE),
    "starting_power_factor": ("Power factor at the start", ""),
    "current_step_ratio": ("Lasting change of current", "× load"),
    "notches": ("Notches", ""),
    "notch_depth_pu": ("Depth of the notches", "pu"),
    "oscillation_hz": ("Frequency of the oscillation", "Hz"),
    "oscillation_pu": ("Size of the oscillation", "pu"),
    "growth_per_s": ("Its growth", "a second"),
    "glitch_samples": ("Samples spoilt", ""),
    "currents_alone": ("Only currents show it", _YES_OR_NO),
    "hold_edge": ("Held samples begin (1) or end (−1)", ""),
    "spike_pu": ("Height of the spike", "pu"),
    "phase_jump_deg": ("Phase jump", "°"),
    "rvc_delta_u_max_pu": ("Rapid voltage change, largest", "pu"),
    "rvc_delta_u_ss_pu": ("Rapid voltage change, lasting", "pu"),
    "step_p_{}_w": ("Change of active power, phase {}", "W"),
    "step_q_{}_var": ("Change of reactive power, phase {}", "var"),
}

LABELS = {
    name.format(phase): (label.format(phase.upper()), unit)
    for name, (label, unit) in NAMES.items()
    for phase in "abc"
}


def described(measurements: Mapping[str, float] | None) -> list[tuple[str, str]]:
    """Each as its name and its value, in words. One that another release stored keeps its key."""
    given = measurements or {}
    others = {name: (name.replace("_", " "), "") for name in sorted(given.keys() - LABELS.keys())}
    return [
        (label, _with_unit(given[name], unit))
        for name, (label, unit) in (LABELS | others).items()
        if given.get(name) is not None
    ]


def _with_unit(value: float, unit: str) -> str:
    if unit == _YES_OR_NO:
        return "yes" if value else "no"
    if unit == _SHARE:
        return f"{wording.number(100 * value, 'z.1f')} %"
    if unit == "°":
        return f"{wording.number(value, 'z.0f')}°"
    for prefix, factor in (("M", 1e6), ("k", 1e3)):
        if unit in _PREFIXED and abs(value) >= factor:
            return f"{wording.measured(value / factor, 3)} {prefix}{unit}"
    return f"{wording.measured(value, 3)} {unit}".strip()
