"""Units of voltage and current, as files spell them."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """`quantity` is v or i, and `factor` gives volts or amperes."""

    quantity: str
    factor: float


_NAMES = {
    "v": "v|volts?|voltios?|volti|wolty?|в|вольт|伏特?|ボルト|볼트",
    "i": "a|amps?|amp[eè]res?|ampers?|amperios?|ampery|а|ампер|安培?|アンペア|암페어",
}
_PREFIXES = {
    "": 1.0,
    **dict.fromkeys(("k", "kilo", "к", "кило", "千", "キロ"), 1e3),
    **dict.fromkeys(("m", "milli", "mili", "м", "милли", "毫", "ミリ"), 1e-3),
    **dict.fromkeys(("μ", "micro", "mikro", "мк", "微"), 1e-6),
    **dict.fromkeys(("mega", "мега", "兆"), 1e6),
}
_REMARK = (
    "(?:pri(?:m|mary|maire|mär|m[aá]rio)?|se[ck](?:ondary|ondaire|undär|und[aá]rio)?"
    "|перв|втор|一次|二次|ac|pk|peak|inst)"
)
_UNIT = re.compile(
    rf"{_REMARK}?(?P<prefix>{'|'.join(_PREFIXES)})(?:(?P<v>{_NAMES['v']})|{_NAMES['i']}){_REMARK}?"
)
_NO_UNIT = ("", "pu", "counts", "count", "adc", "none")
_OTHER_UNITS = (
    *("hz", "w", "kw", "mw", "var", "kvar", "mvar", "va", "kva", "mva"),
    *("deg", "degree", "degrees", "°", "rad", "°c", "%", "ohm"),
)
_LONGEST = 32  # as in COMTRADE


def unit_of(text: str) -> Unit | None:
    """The unit in a field; the primary one, if it gives two."""
    sides = sides_of(text)
    return sides[1] if sides else None


def sides_of(text: str) -> tuple[Unit, Unit] | None:
    """The secondary and the primary unit, which differ in a field such as `V/kV`."""
    text = unicodedata.normalize("NFKC", text[:_LONGEST])
    if unit := _single(text):
        return unit, unit
    parts = [part for part in re.split(r"[/|\\:;(\[]", text) if part.strip()]
    units = sorted(unit for part in parts if (unit := _single(part)))
    if len(parts) == len(units) == 2 and units[0].quantity == units[1].quantity:
        return units[0], units[1]
    return None


def unit_factor(text: str) -> float:
    """The factor to volts or amperes; 1 for what is no unit of either."""
    unit = unit_of(text)
    return unit.factor if unit else 1.0


def is_other_unit(text: str) -> bool:
    """Whether it is the unit of a power, an angle or the like."""
    return text.lower() in _OTHER_UNITS


def states_no_unit(text: str) -> bool:
    return _bare(text[:_LONGEST]).lower() in _NO_UNIT


def _single(text: str) -> Unit | None:
    # In any other case, these two are the names of phases.
    plain = re.sub(r"^u(?=[VA]$)", "μ", _bare(text))
    match = _UNIT.fullmatch(plain.lower())
    if match is None:
        return None
    # Only its case tells a megavolt. No grid has megaamperes, so MA is mA in capitals.
    is_mega = match["v"] and plain[match.start("prefix") : match.end("prefix")] in ("M", "М")
    return Unit("v" if match["v"] else "i", 1e6 if is_mega else _PREFIXES[match["prefix"]])


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text)
