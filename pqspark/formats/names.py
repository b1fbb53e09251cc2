"""The usual spellings of channel and column names."""

import re
from collections.abc import Iterable, Mapping

from pqspark.errors import InputError
from pqspark.formats.units import is_other_unit, unit_factor, unit_of
from pqspark.signal.channels import CHANNELS

_PHASES = {
    "a": ("a", "1", "l1", "an", "1n", "l1n", "r"),
    "b": ("b", "2", "l2", "bn", "2n", "l2n", "s"),
    "c": ("c", "3", "l3", "cn", "3n", "l3n", "t"),
    "n": ("n", "4", "neutral"),
    "ab": ("ab", "12", "l1l2", "l12"),
    "bc": ("bc", "23", "l2l3", "l23"),
    "ca": ("ca", "31", "l3l1", "l31"),
}
_QUANTITIES = {"v": ("v", "u", "voltage", "volts", "volt"), "i": ("i", "current", "amps")}
_COLUMNS = {
    "meter_id": ("meterid", "meter", "deviceid", "device", "sensorid", "stationid", "station"),
    "timestamp": ("timestamp", "time", "ts", "datetime", "t", "timeutc", "timestamputc", "timens"),
    "start_time": ("starttime", "start", "framestart", "t0"),
    "sample_rate": ("samplerate", "samplingrate", "sampleratehz", "fs", "rate"),
    "channel": ("channel", "channelname", "signal"),
    "value": ("value", "val", "sample"),
    "date": ("date", "dt"),
    "scale": ("scale", "gain", "scalefactor"),
}
_TIME_UNITS = {
    10**9: ("s", "sec", "secs", "second", "seconds", "с", "сек", "秒"),
    10**6: ("ms", "msec", "millis", "millisecond", "milliseconds", "мс", "毫秒"),
    10**3: ("us", "μs", "usec", "micros", "microsecond", "microseconds", "мкс", "微秒"),
    1: ("ns", "nanos", "nanosecond", "nanoseconds", "нс", "纳秒"),
}

_ROLES = {
    **{spelling: role for role, spellings in _COLUMNS.items() for spelling in spellings},
    **{word: quantity + "a" for quantity, words in _QUANTITIES.items() for word in words},
    **{
        spelling: quantity + phase
        for quantity, words in _QUANTITIES.items()
        for phase, marks in _PHASES.items()
        if quantity == "v" or len(phase) == 1
        for word in words
        for mark in marks
        for spelling in (word + mark, f"{word}phase{mark}", f"phase{mark}{word}")
    },
}


def role_of(name: str, mapped: Mapping[str, str]) -> str | None:
    """The role of a column or channel: by the settings' `columns`, else by its spelling."""
    for role, own in mapped.items():
        if own.casefold() == name.casefold():
            return role
    usual = _ROLES.get(bare_name(name)) or _with_suffix(name)
    return None if usual in mapped else usual


def channel_of(name: str, mapped: Mapping[str, str]) -> tuple[str | None, float]:
    """The channel that a name stands for, and the factor of the unit in it, as in `va_kv`."""
    role = role_of(name, mapped)
    return (role, unit_factor(unit_in(name))) if role in CHANNELS else (None, 1.0)


def unit_in(name: str) -> str:
    """The unit that a column's name ends in: `Va (kV)`, `u_l1_kv`, `t/ms`."""
    name = name[:200]
    match = re.fullmatch(r"(.+?) ?[(\[（]([^(\[（]*)[)\]）]", name)
    if match and (unit_of(match[2]) or time_unit(match[2]) or is_other_unit(match[2])):
        return match[2]
    if bare_name(name) in _ROLES:  # In `voltage_a` the last letter is a phase, and in `U_S` too.
        return ""
    if (last_word := re.search(r"._([^\W_]{2,})$", name)) and unit_of(last_word[1]):
        return last_word[1]
    match = re.fullmatch(r"(.+?)[ _/,]+(\w+)", name)
    if not match or not (unit_of(match[2]) or time_unit(match[2])):
        return ""
    # `Va V` and `time s` end in a unit, and `Channel A` does not.
    has_unit = _ROLES.get(bare_name(match[1])) in (*CHANNELS, "timestamp", "start_time", "value")
    return match[2] if len(match[2]) > 1 or has_unit else ""


def time_unit(text: str) -> int | None:
    """The nanoseconds in a unit of time."""
    plain = bare_name(text)
    return next((unit_ns for unit_ns, names in _TIME_UNITS.items() if plain in names), None)


def _with_suffix(name: str) -> str | None:
    """The role of a name that ends in a unit, or of a channel's own scale, as in `va_gain`."""
    plain, unit = bare_name(name), unit_in(name)
    if match := re.fullmatch(r"(.+?)(scale|gain|scalefactor)|(?:scale|gain)(.+)", plain):
        scaled = match[1] or match[3]
        quantity = next((each for each, words in _QUANTITIES.items() if scaled in words), None)
        scaled = quantity or _ROLES.get(scaled, "")
        return f"{scaled}_scale" if quantity or scaled in CHANNELS else None
    role = _ROLES.get(plain.removesuffix(bare_name(unit))) if unit else None
    if role in CHANNELS:
        return role if (unit_of(unit) or ("",))[0] == role[0] else None
    return role if role in ("timestamp", "start_time") and time_unit(unit) else None


def roles_of(names: Iterable[str], mapped: Mapping[str, str]) -> dict[str, str]:
    """The name that plays each role. Our own name for a role beats other spellings."""
    claims: dict[str, list[str]] = {}
    for name in names:
        if role := role_of(name, mapped):
            claims.setdefault(role, []).append(name)
    roles = {}
    for role, rivals in claims.items():
        usual = [name for name in rivals if bare_name(name) in _ROLES] or rivals
        best = [name for name in rivals if bare_name(name) == bare_name(role)] or usual
        if len(best) > 1:
            raise InputError(
                f"Both {best[0]} and {best[1]} look like {role}. "
                f"Set source.columns.{role} to the right one."
            )
        roles[role] = best[0]
    return roles


def bare_name(name: str) -> str:
    """A name without the case, spaces and punctuation in which its spellings differ."""
    return re.sub(r"[\W_]", "", name.casefold())
