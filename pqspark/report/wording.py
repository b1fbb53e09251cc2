"""Values of the tables in words. What is not known is a dash."""

from typing import Any

import pandas as pd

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


def measured(value: float | None) -> str:
    """Four digits of a value of any size, with no exponent for a large one."""
    return number(value, ",.0f" if value and abs(value) >= 1000 else ".4g")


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


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"{name[:15]}…{name[-16:]}"
