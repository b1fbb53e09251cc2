"""What a recorder's channel measures, from its unit, its phase field and its name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from pqspark.formats.units import states_no_unit, unit_of


class Channel(NamedTuple):
    """A channel as a file describes it."""

    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""


class Role(NamedTuple):
    """`quantity` is v or i, and `label` is what the name says besides quantity and phase."""

    quantity: str
    phase: str | None
    label: str
    doubtful: bool = False  # The mark may be no phase, as in V2 or VT1.


_WORDS = {
    "v": "voltage|voltaje|volts?|spannung|spanning|tensione|tensi[oó]n|tens[aã]o|napi[eę]cie"
    "|напряжение|напр|电压|電圧|電壓|전압",
    "i": "current|amps|stroom|strom|courant|corriente|corrente|pr[aą]d|ток|电流|電流|전류",
}
_DERIVED = re.compile(
    r"(?<![a-z])(mag|magnitude|ang|angle|phasor|rms|eff|freq|frequency|thd|diff|bias|restraint"
    r"|avg|mean|min|max|nominal|dc|seq|betrag|winkel|harm|harmonics?|oberschwingung|sequence"
    r"|[uvi][abcng]{0,2}(rms|mag|ang|dc|thd|harm))(?![a-z])"
    r"|谐波|正序|负序|гармон|有效值|幅值|相角|角度|频率|直流|差流|差动|制动|действ|угол|модуль|частота",
    re.IGNORECASE,
)

_PHASES = {
    **{
        mark + earth: phase
        for phase, number in zip("abc", "123", strict=True)
        for mark in (phase, "l" + phase, "l" + number)
        for earth in ("", "n", "e", "g")
    },
    **{"1n": "a", "2n": "b", "3n": "c"},
    **dict.fromkeys(("ab", "l12", "l1l2", "12", "rs", "ry"), "ab"),
    **dict.fromkeys(("bc", "l23", "l2l3", "23", "st", "yb"), "bc"),
    **dict.fromkeys(("ca", "l31", "l3l1", "31", "tr", "br"), "ca"),
    **dict.fromkeys(("n", "g", "e", "0", "o", "ne", "en", "ng", "neutral", "res"), "n"),
    **{"1": "a", "2": "b", "3": "c", "4": "n", "r": "a", "s": "b", "t": "c", "y": "b"},
    **{"rn": "a", "sn": "b", "tn": "c", "yn": "b"},
}
_DOUBTFUL = {*"1234rsty", "12", "23", "31", "rs", "st", "tr", "br"}
_MARK = "|".join("[ _-]?".join(mark) for mark in sorted(_PHASES, key=len, reverse=True))
_LETTER = r"a-zà-ÿа-я"
_END = rf"(?![{_LETTER}])(?!(?<=\d)\d)"
_PHASE_WORD = "phase|ph|fase|faza|фаз[аы]|ф"
_LONGEST_NAME = 128  # as in COMTRADE
_SYMBOLS = {"v": "[uv]", "i": "i"}
#: The letter of an instrument's input is no phase.
_INPUT = re.compile(r"(channel|chan|ch|kanal|canal|canale|voie|input|канал|通道)[ _.-]*[a-h]")

# Cyrillic letters that stand for the Latin ones of the same look.
_LOOKALIKES = str.maketrans("авсо", "abco")


def recognise(channels: Sequence[Channel]) -> list[Role | None]:
    """The role of each channel; None for one that is no waveform of voltage or current."""
    return list(_roles(tuple(each._replace(name=each.name[:_LONGEST_NAME]) for each in channels)))


@lru_cache(8)  # A recorder's records, and a monitor's observations, repeat their channels.
def _roles(channels: tuple[Channel, ...]) -> list[Role | None]:
    quantities = [_quantity(channel) for channel in channels]
    named = [
        _mark_in_name(channel.name, quantity) if quantity else ("", "")
        for channel, quantity in zip(channels, quantities, strict=True)
    ]
    named = _with_siblings(channels, quantities, named)
    fields = [_phase_field(channel.phase) for channel in channels]
    distinct = {q: {f for f, own in zip(fields, quantities, strict=True) if own == q} for q in "vi"}
    marks = {*fields, *(mark for mark, _ in named)}
    phases = _PHASES | ({"u": "a", "v": "b", "w": "c"} if {"u", "v", "w"} <= marks else {})
    if {"r", "y"} <= marks or {"rn", "yn"} <= marks:  # red, yellow, blue
        phases |= {"b": "c", "bn": "c"}
    roles: list[Role | None] = []
    for quantity, (mark, label), field in zip(quantities, named, fields, strict=True):
        if quantity is None:
            roles.append(None)
            continue
        # Some recorders write one phase, or the number of the circuit, on every channel.
        telling = field in phases and (len(distinct[quantity]) > 1 or not (mark or field.isdigit()))
        sure = mark and mark not in _DOUBTFUL
        if telling and not (sure and (field in _DOUBTFUL or len(phases[mark]) == 2)):
            roles.append(Role(quantity, phases[field], label, field in _DOUBTFUL and not sure))
        else:
            roles.append(Role(quantity, phases.get(mark), label, not sure))
    return [
        None if role and role.quantity == "i" and len(role.phase or "") == 2 else role
        for role in roles
    ]


def typed_name(name: str) -> str:
    """A name without the letter case and the blanks in which a typed copy may differ."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_quantity(label: str) -> str:
    """A label as its voltages and its currents would share it."""
    return re.sub(rf"{_WORDS['v']}|{_WORDS['i']}|[\W_]", "", _folded(label))


def _folded(text: str) -> str:
    text = text[:_LONGEST_NAME]
    # Letter by letter, so that positions in the result are those in the text.
    if text.isascii():
        return text.lower()
    return "".join(unicodedata.normalize("NFKC", letter).lower()[:1] or " " for letter in text)


def _phase_field(text: str) -> str:
    plain = re.sub(rf"{_PHASE_WORD}|相|[\W_]", "", _folded(text)).translate(_LOOKALIKES)
    return re.sub(r"^[uvi](?=.)", "", plain)


def _quantity(channel: Channel) -> str | None:
    if channel.phase == "_" or _DERIVED.search(channel.name):  # "_" marks a relay's own phasors.
        return None
    if unit := unit_of(channel.unit):
        return unit.quantity
    if not states_no_unit(channel.unit):
        return None
    name = _folded(channel.name)
    for quantity, words in _WORDS.items():
        if re.search(rf"(?<![{_LETTER}])({words})", name):
            return quantity
    for quantity, symbol in _SYMBOLS.items():
        is_alternating = re.search(rf"(?<![{_LETTER}]){symbol}ac{_END}", name)  # as in UAC_L1
        if name.strip() in symbol or is_alternating or _symbol_marks(name, symbol):
            return quantity if name.strip() else None
    return None


def _with_siblings(
    channels: Sequence[Channel], quantities: list[str | None], named: list[tuple[str, str]]
) -> list[tuple[str, str]]:
    """Three names that differ only in one letter, as a, b and c, have their phase there."""
    families: dict[tuple[str, str, str], dict[str, int]] = defaultdict(dict)
    for at, (channel, quantity) in enumerate(zip(channels, quantities, strict=True)):
        name, folded = channel.name, _folded(channel.name)
        if quantity and not _INPUT.fullmatch(folded):
            for letter in re.finditer("[abc]", folded.translate(_LOOKALIKES)):
                families[quantity, name[: letter.start()], name[letter.end() :]][letter[0]] = at
    named = named.copy()
    for (quantity, before, after), members in families.items():
        if len(members) == 3 and not all(named[at][0] for at in members.values()):
            label = re.sub(f"(?i)^{_SYMBOLS[quantity]}(?=.?$)", "", before) + after
            for phase, at in members.items():
                named[at] = phase, label.strip(" _-:.")
    return named


def _symbol_marks(name: str, symbol: str) -> list[re.Match[str]]:
    latin = re.sub(r"(?<=[uvi])[авсо]+", lambda match: match[0].translate(_LOOKALIKES), name)
    zero = rf"3{symbol}(?=[0o])"
    return list(re.finditer(rf"(?:{zero}|(?<![{_LETTER}]){symbol})[ _-]?({_MARK}){_END}", latin))


def _mark_in_name(name: str, quantity: str) -> tuple[str, str]:
    """The mark of a phase in a name, and the name without it."""
    if (unit := re.search(r" ?[(\[（](\w+)[)\]）]$", name)) and unit_of(unit[1]):
        name = name[: unit.start()]
    folded, symbol = _folded(name), _SYMBOLS[quantity]
    if _INPUT.fullmatch(folded):
        return "", name
    latin = re.sub(
        r"(?<![а-я])[авс](?![а-я])", lambda match: match[0].translate(_LOOKALIKES), folded
    )
    patterns = (
        rf"(?<![{_LETTER}])(?:{_PHASE_WORD})[ _.-]*({_MARK}){_END}",
        rf"(?:{_WORDS[quantity]})[ _-]*({_MARK}){_END}",
        rf"(?<![{_LETTER}])(l[123](?:[ _-]?(?:l[123]|n))?|ab|bc|ca|[abcn]|neutral){_END}相?",
        rf"{symbol}([abcn0])\s*$",  # as in 010AUA
        rf"(?<![{_LETTER}]){symbol}([abcn])[a-z]{_END}",  # as in IAW, for winding W
    )
    found = [_symbol_marks(folded, symbol), *(list(re.finditer(each, latin)) for each in patterns)]
    candidates = [
        (mark in _DOUBTFUL, tier, _PHASES[mark] == "n", -match.start(), mark, match)
        for tier, matches in enumerate(found)
        for match in matches
        if (mark := re.sub("[ _-]", "", match[1])) in _PHASES
    ]
    if not candidates:
        return "", name.strip()
    _, tier, _, _, mark, match = min(candidates, key=lambda each: each[:4])
    end = match.end(1) if tier == len(patterns) else match.end()
    return mark, " ".join(f"{name[: match.start()]} {name[end:]}".split()).strip(" _-:.")
