"""The list of meters, `meters.csv`."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from typing import Any, NamedTuple

from pqspark.errors import SettingsError
from pqspark.formats.cells import MISSING
from pqspark.formats.lists import read_list
from pqspark.formats.names import bare_name
from pqspark.formats.notes import quoted
from pqspark.formats.text import plain_text
from pqspark.formats.units import unit_factor
from pqspark.tables.archive import Meter
from pqspark.times import zone

#: What callers may pass as `meters`.
MeterList = str | PathLike[str] | Iterable[Meter] | None

_REQUIRED = ("meter_id", "nominal_voltage", "nominal_frequency")
_TEXTS = ("site", "feeder", "group", "timezone", "remote_meter_id")
_FIELDS = {name.replace("_", ""): name for name in (*_REQUIRED, *_TEXTS)}

_KM_A_MILE = 1.609344
_PER_KM = {"ohmperkm": 1.0, "ohmpermi": 1 / _KM_A_MILE}
_AMPERES = {"a": 1.0, "ka": 1e3}


class _Quantity(NamedTuple):
    stem: str  # of its column's name, which ends in a unit
    units: dict[str, float]  # The table's own comes first.
    least: float
    most: float


#: The limits take in all from house wiring to the longest lines, and catch a slip of the unit.
_QUANTITIES = {
    "r1_ohm_per_km": _Quantity("r1", _PER_KM, 0, 20),
    "x1_ohm_per_km": _Quantity("x1", _PER_KM, 0.01, 3),
    "r0_ohm_per_km": _Quantity("r0", _PER_KM, 0, 80),
    "x0_ohm_per_km": _Quantity("x0", _PER_KM, 0.01, 15),
    "line_km": _Quantity("line", {"km": 1.0, "m": 1e-3, "mi": _KM_A_MILE}, 0.005, 2000),
    "short_circuit_a": _Quantity("shortcircuit", _AMPERES, 10, 1e6),
    "demand_a": _Quantity("demand", _AMPERES, 0.1, 1e5),
}
_IMPEDANCES = tuple(name for name, each in _QUANTITIES.items() if each.units is _PER_KM)


def read_meters(meters: MeterList) -> dict[str, Meter]:
    """Checked meters by id, from a file or as given."""
    listed: dict[str, Meter] = {}
    for meter in _parse(meters) if isinstance(meters, str | PathLike) else meters or ():
        _check(meter)
        if listed.setdefault(meter.meter_id, meter) != meter:
            raise SettingsError(f"Meter {meter.meter_id} is listed twice, differently. Keep one.")
    return listed


def _parse(path: str | PathLike[str]) -> Iterator[Meter]:
    names, separator, rows = read_list(path, _field)
    for field in _REQUIRED:
        if field not in names:
            raise SettingsError(f"{path} has no column {field}. It needs {', '.join(_REQUIRED)}.")
    unit = bare_name(names["nominal_voltage"]).removeprefix("nominalvoltage")
    for place, cells in rows:
        if "meter_id" not in cells and not re.search(r"\d", "".join(cells.values())):
            unit = cells.get("nominal_voltage", unit)  # a row of units
            continue
        try:
            yield _meter(cells, unit, separator, names)
        except ValueError as error:
            raise SettingsError(f"{place} {error}. Correct that line.") from None


def _field(name: str) -> str | None:
    plain = bare_name(name)
    for field, quantity in _QUANTITIES.items():
        if plain.startswith(quantity.stem) and _factor(plain[len(quantity.stem) :], quantity):
            return field
    return _FIELDS.get(plain) or _FIELDS.get(re.sub(r"(k?v|hz)$", "", plain))


def _factor(unit: str, quantity: _Quantity) -> float | None:
    """From a unit in any usual spelling, such as Ω/km or miles, to the table's."""
    plain = re.sub(r"^(ohms?|ω)(per)?", "ohmper", bare_name(unit))
    return quantity.units.get(re.sub(r"miles?$", "mi", plain))


def _quantities(cells: dict[str, str], separator: str, names: Mapping[str, str]) -> dict[str, Any]:
    values = {}
    for field, quantity in _QUANTITIES.items():
        text = cells.get(field, "")
        if text.lower() in MISSING:
            continue
        unit = re.split(r"[\d.,]", text)[-1]
        digits = text.removesuffix(unit).replace("−", "-")
        factor = _factor(unit or bare_name(names[field]).removeprefix(quantity.stem), quantity)
        if field in _IMPEDANCES:  # No line has thousands of ohms a kilometre.
            digits = re.sub(r"^(\d+)[.,](\d{3})\s*$", r"\1.\g<2>0", digits)
        try:
            if factor is None or (number := _number(digits, "", separator)) is None:
                raise ValueError(f"has {quoted(text)} where a number belongs")
        except ValueError as error:
            raise ValueError(f"{error}, as {field} of meter {cells['meter_id']}") from None
        values[field] = factor * number
    return values


def _meter(cells: dict[str, str], unit: str, separator: str, names: Mapping[str, str]) -> Meter:
    if "meter_id" not in cells:
        raise ValueError("has no meter_id")
    remote = cells.get("remote_meter_id", "")
    return Meter(
        meter_id=plain_text(cells["meter_id"]),
        nominal_voltage=_number(cells.get("nominal_voltage", ""), unit, separator),
        nominal_frequency=_number(cells.get("nominal_frequency", ""), "", separator),
        site=cells.get("site"),
        feeder=cells.get("feeder"),
        group=cells.get("group"),
        timezone=cells.get("timezone", "UTC"),
        remote_meter_id=None if remote.lower() in MISSING else plain_text(remote),
        **_quantities(cells, separator, names),
    )


def _number(text: str, unit: str, separator: str) -> float | None:
    if text.lower() in MISSING:
        return None
    plain = re.sub(r"[\s'’]", "", text.lower())
    match = re.fullmatch(r"([+-]?[\d.,]{1,30}(?:e[+-]?\d+)?)(k?v|hz)?", plain)
    if match is None:
        raise ValueError(f"has {quoted(text)} where a number belongs")
    digits = match[1]
    factor = unit_factor(match[2] or unit)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits) and ("," in digits or separator == ";"):
        raise ValueError(
            f"has {quoted(text)}, which may be thousands or decimals; write it with no thousands "
            "mark, and with more or fewer than three decimals"
        )
    decimal = max(".,", key=digits.rfind)
    digits = digits.replace("," if decimal == "." else ".", "")
    try:
        return factor * float(digits.replace(decimal, "." if digits.count(decimal) == 1 else ""))
    except ValueError:
        raise ValueError(f"has {quoted(text)} where a number belongs") from None


def _check(meter: Meter) -> None:
    zone(meter.timezone)
    _check_line(meter)
    if meter.nominal_frequency not in (None, 50, 60):
        raise SettingsError(
            f"Meter {meter.meter_id} is listed at {meter.nominal_frequency:g} Hz. Give 50 or 60."
        )
    if meter.nominal_voltage is not None and not 0 < meter.nominal_voltage < math.inf:
        raise SettingsError(
            f"Meter {meter.meter_id} is listed at {meter.nominal_voltage:g} V. Give a positive "
            "nominal voltage, or leave it empty to have it inferred."
        )


def _check_line(meter: Meter) -> None:
    name = f"Meter {meter.meter_id}"
    for field, (_, _, least, most) in _QUANTITIES.items():
        value = getattr(meter, field)
        if value is not None and not least <= value <= most:
            raise SettingsError(
                f"{name} has {value:g} for {field}, which is impossible. Give a value from "
                f"{least:g} to {most:,.0f}; check the unit."
            )
    needed = _IMPEDANCES + (("line_km",) if meter.remote_meter_id else ())
    given = [each for each in (*needed, "line_km", "remote_meter_id") if _has(meter, each)]
    missing = [each for each in needed if not _has(meter, each)]
    if given and missing:
        raise SettingsError(
            f"{name} has {given[-1]} but no {', '.join(missing)}. Complete its line data, or "
            "leave all of it empty."
        )
    if meter.remote_meter_id == meter.meter_id:
        raise SettingsError(
            f"{name} is its own remote_meter_id. Name the meter at the line's other end."
        )
    if meter.short_circuit_a and meter.demand_a and meter.short_circuit_a <= meter.demand_a:
        raise SettingsError(
            f"{name} has a short_circuit_a that is not above its demand_a. Give both in amperes."
        )


def _has(meter: Meter, field: str) -> bool:
    return getattr(meter, field) is not None
