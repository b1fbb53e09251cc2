"""Values of the tables in words. What is not known is a dash."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pqspark.tables.events import VARIATION_TYPES
from pqspark.times import DAY, HOUR, MINUTE, to_datetime

_UNKNOWN = "–"
_LONGEST_LABEL = 32

_NAMES = {
    "cable_incipient_fault": "incipient cable fault",
    "capacitor_sync_close": "capacitor closing out of synchronism",
    "tap_changer": "tap changer fault",
    "vt_circuit": "voltage transformer circuit",
    "vt_notching": "VT notching",
    "abnormal": "abnormal waveform",
    "recorder_fault": "recorder glitch",
    "oscillation": "power oscillation",
    "open_phase": "open phase or blown fuse",
    "recorder": "recorder or wiring fault",
    "slow_clearing": "slow fault clearing",
    "capacitor_elements": "failed capacitor elements",
    "capacitor_pre_insertion": "missed pre-insertion step",
    "self_cleared": "cleared by itself",
    "fuse": "cleared by a fuse",
    "lockout": "locked out",
    "takagi": "Takagi, one end",
    "arc_voltage": "arc-voltage fit",
    "two_ended": "both ends",
}
_STEPS = {MINUTE: "a minute", HOUR: "an hour", DAY: "a day", 7 * DAY: "a week"}


def words(name: str | None) -> str:
    """An event type, a cause, a finding, an outcome or a method."""
    return _UNKNOWN if not name else _NAMES.get(name, name.replace("_", " "))


def heading(name: str) -> str:
    text = words(name)
    return text[0].upper() + text[1:]


def event_title(event: Any) -> str:
    cause = "" if event.cause == "unknown" else f" ({words(event.cause)})"
    return heading(event.event_type) + cause


def cause(event: Any) -> str:
    sure = event.cause != "unknown" and pd.notna(event.cause_confidence)
    return words(event.cause) + (f" ({chance(event.cause_confidence)})" if sure else "")


def voltage(event: Any) -> str:
    """How far a variation went; of another event, the step that it left."""
    if event.event_type in VARIATION_TYPES and pd.notna(event.magnitude_pu):
        return f"{event.magnitude_pu:.2f} pu"
    return f"{percent(event.step_pu)} %" if pd.notna(event.step_pu) else _UNKNOWN


def number(value: float | None, form: str = ",.0f") -> str:
    return _UNKNOWN if pd.isna(value) else format(value, form).replace("-", "−")


def percent(share: float | None) -> str:
    return _UNKNOWN if share is None else number(100 * share, "+z.2f")


def chance(share: float) -> str:
    """How often a call is right. No test is large enough to vouch for always, or for never."""
    if share > 0.99:
        return "over 99 %"
    return "under 1 %" if share < 0.01 else f"{100 * share:.0f} %"


def count(things: int, name: str) -> str:
    return f"{things:,} {name}{'s' * (things != 1)}"


def phases(letters: str) -> str:
    return f"phase{'s' * (len(letters) > 1)} {', '.join(letters.upper())}"


def fault_type(name: str | None) -> str:
    if not name:
        return _UNKNOWN
    return "–".join(name.removesuffix("g").upper()) + " to earth" * name.endswith("g")


def place(fault: Any) -> str:
    """A fault's distance, with the stretch to search; or what is known without one."""
    if pd.notna(fault.distance_km):
        form = ".2f" if fault.distance_high_km < 10 else ".1f"
        low, high = format(fault.distance_low_km, form), format(fault.distance_high_km, form)
        return f"{fault.distance_km:{form}} km ({low} to {high})"
    return "upstream" if fault.upstream else "not placed"


def foremost_fault(faults: Sequence[Any]) -> str:
    """An event's first fault that has a place; else its first, with what is known of it."""
    if not faults:
        return ""
    fault = min(faults, key=lambda each: (pd.isna(each.distance_km), pd.isna(each.reactance_ohm)))
    parts = [fault_type(fault.fault_type)] * bool(fault.fault_type)
    parts += [f"{number(fault.current_a)} A"] * bool(pd.notna(fault.current_a))
    if pd.isna(fault.distance_km) and pd.notna(fault.reactance_ohm) and not fault.upstream:
        return ", ".join([*parts, f"{measured(fault.reactance_ohm, 3)} ohm away"])
    return ", ".join([*parts, place(fault)])


def sequence(row: Any) -> str:
    """What protection did, in a sentence."""
    outcome = "its end is not known" if row.outcome == "unknown" else words(row.outcome)
    parts = [f"{count(row.shots, 'shot')}, {outcome}"]
    if len(row.dead_times_s):
        parts.append("dead for " + ", then ".join(map(duration, row.dead_times_s)))
    if pd.notna(row.breaker_time_s):
        parts.append(f"the breaker took {duration(row.breaker_time_s)} from its trip signal")
    if row.outcome in ("fuse", "lockout") and pd.notna(row.load_lost_pct):
        power = f" ({measured(row.load_lost_w / 1e3)} kW)" if pd.notna(row.load_lost_w) else ""
        parts.append(f"{row.load_lost_pct:.0f} % of the load{power} was lost")
    return "; ".join(parts) + "."


def measured(value: float | None, digits: int = 4) -> str:
    """Some digits of a value of any size, with no exponent."""
    if value is None or pd.isna(value):
        return _UNKNOWN
    if abs(value) >= 10 ** (digits - 1):
        return number(value)
    return number(round(value, 4), f"z.{digits}g")


def phasor(value: complex, channel: str) -> str:
    size, unit = abs(value), "V" if channel[0] == "v" else "A"
    size, unit = (size / 1e3, f"k{unit}") if size >= 999.5 else (size, unit)
    return f"{measured(size, 3)} {unit} ∠{number(math.degrees(cmath.phase(value)), 'z.0f')}°"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def minute(time: float | None) -> str:
    return _UNKNOWN if time is None or pd.isna(time) else f"{to_datetime(int(time)):%Y-%m-%d %H:%M}"


def day(time: int) -> str:
    return minute(time)[:10]


def instant(time: int) -> str:
    return f"{to_datetime(int(time)):%Y-%m-%d %H:%M:%S.%f}"[:-3]


def per(step: int) -> str:
    """What follows "events" on an axis."""
    unit, name = next(
        each for each in ((DAY, "days"), (HOUR, "h"), (MINUTE, "min")) if step >= each[0]
    )
    return _STEPS.get(step, f"in {step // unit} {name}")


def one_line(name: str) -> str:
    """A user's name, which must not pass for further lines of a message."""
    return "".join(char if char.isprintable() else " " for char in name)


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"{name[:15]}…{name[-16:]}"
