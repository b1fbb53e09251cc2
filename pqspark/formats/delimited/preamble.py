"""The settings that oscilloscopes and analysers write above or beside their samples."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pqspark.formats.cells import NUMBER
from pqspark.formats.delimited.dialect import BLANKS, Dialect
from pqspark.formats.names import bare_name, time_unit
from pqspark.formats.timestamps import is_clock_time, is_moment
from pqspark.formats.units import unit_of
from pqspark.times import SECOND_NS

_KEYS = {
    "rate": "(sampl(e|ing))?(rate|speed)|sampl(e|ing)freq(uency)?|fs|abtast(rate|frequenz)|采样率"
    "|частотадискретизации",
    "step": "sampl(e|ing)(interval|period|time)|[xt]?inc(rement)?|hresolution|delta[xt]|dt"
    "|time(step|interval|increment)|interval|abtastintervall|采样间隔",
    "offset": "start|t0|xstart|xorigin|x0|hoffset",
    "moment": "(start|trig(ger)?|acquisition|record(ing)?)?(date|time|datetime|timestamp)|start|t0"
    "|startzeit|datum|(uhr)?zeit",
    "units": "(vertical|v|y)?units?(label)?|einheit(en)?",
    "time unit": "(horizontal|h|x|time)units?",
    "names": "tracename|source|(channel|signal)(name)?s?|ch|names?",
}
_RATE_UNIT = re.compile(r"([kKM]?)(?i:hz|sa?/s(ec)?|sps|samples/s(ec(ond)?)?)?")
_RATE_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6}
_MOST_LINES = 200
_MOST_CELLS = 64  # of a line
_LONGEST = 100  # characters in a label or a value


@dataclass
class Preamble:
    """`moment` is the time of the trigger or the start, and the first sample is `offset_s` later.

    `units` are those of the channels, by the column in which they stand.
    """

    rate: float | None = None
    moment: str | None = None
    offset_s: float = 0.0
    time_unit: str = ""
    units: dict[int, str] = field(default_factory=dict)


def read_preamble(dialect: Dialect) -> Preamble:
    found, date, clock = Preamble(), "", ""
    for label, value, column in _entries(dialect):
        for kind in _kinds(label):
            if kind == "rate":
                found.rate = found.rate or _plausible(_hertz(label, value))
            elif kind == "step" and (step := _seconds(label, value)):
                found.rate = found.rate or _plausible(float(f"{1 / step:.9g}"))
            elif kind == "offset":
                found.offset_s = found.offset_s or _seconds(label, value) or 0.0
            elif kind == "time unit" and time_unit(value):
                found.time_unit = value
            elif kind == "units" and unit_of(value):
                found.units[column] = value
            elif kind == "moment" and is_clock_time(value):
                clock = clock or value
            elif kind == "moment" and is_moment(value) and ":" not in date:
                date = value
    found.moment = date if ":" in date else f"{date} {clock}" if date and clock else None
    return found


def is_setting(row: Sequence[str]) -> bool:
    """Whether a row above the samples gives a setting, and so not their names."""
    values = [cell for cell in row[1:_MOST_CELLS] if cell]
    kinds = set(_kinds(row[0])) - {"names"}
    return (
        bool(kinds)
        and all(
            re.match(r"[+-]?\.?\d", each) or ("moment" not in kinds and _is_unit(each))
            for each in values
        )
        and bool(values)
    )


def labels_names(row: Sequence[str]) -> bool:
    """Whether a row says that it holds the channels' names, as `TraceName,CH1,CH2` does."""
    return "names" in _kinds(row[0])


def _is_unit(text: str) -> bool:
    return bool(unit_of(_without_channel(text)) or time_unit(text))


def _kinds(label: str) -> list[str]:
    key = bare_name(re.sub(r"[(\[].*", "", label[:_LONGEST]))
    return [kind for kind, pattern in _KEYS.items() if re.fullmatch(pattern, key)]


def _entries(dialect: Dialect) -> Iterator[tuple[str, str, int]]:
    """Each label with a value that stands in its cell, after it or below it; and its column."""
    rows = [row[:_MOST_CELLS] for row in (dialect.heading + dialect.beside)[-_MOST_LINES:]]
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        if dialect.separator == BLANKS and (line := re.match(r"(.*?)[:=](.*)", " ".join(row))):
            yield line[1], line[2].strip(), 0
        label = ""
        for column, cell in enumerate(each[:_LONGEST] for each in row):
            if (inline := re.match(r"([^:=]*)[:=](.+)", cell)) and _kinds(inline[1]):
                yield inline[1], inline[2].strip(), column
            elif _kinds(cell) and not _is_unit(cell):
                label = cell
                # A label with a value after it has none below: that is the next setting's label.
                if column < len(below) and not re.match(r"\W*\d", "".join(row[column + 1 :][:1])):
                    yield label, below[column][:_LONGEST], column
            elif label and cell:
                after = "".join(row[column + 1 : column + 2])[:_LONGEST]
                has_unit = time_unit(after) or (after and _RATE_UNIT.fullmatch(after))
                value = _without_channel(cell)
                yield label, f"{value} {after}" if has_unit else value, column


def _without_channel(text: str) -> str:
    return re.sub(r"(?i)^(ch|c)\d+ *: *", "", text)


def _measure(label: str, value: str) -> tuple[float, str] | None:
    """A number, with the unit after it or else in its label."""
    # In a rate, 10,000 is more likely ten thousand than ten.
    plain = re.sub(r"^([1-9]\d{0,2}),(\d{3})(?![\deE])", r"\1\2", value).replace(",", ".")
    if (match := re.fullmatch(rf"(?P<number>{NUMBER}) *(?P<unit>[^\d\s]*)", plain)) is None:
        return None
    in_label = re.search(r"[(\[](.*?)[)\]]", label)
    return float(match["number"]), match["unit"] or (in_label[1] if in_label else "")


def _hertz(label: str, value: str) -> float | None:
    if (measure := _measure(label, value)) and (unit := _RATE_UNIT.fullmatch(measure[1])):
        return measure[0] * _RATE_PREFIXES[unit[1]]
    return None


def _seconds(label: str, value: str) -> float | None:
    if (measure := _measure(label, value)) and (unit_ns := time_unit(measure[1] or "s")):
        seconds = measure[0] * unit_ns / SECOND_NS
        return seconds if abs(seconds) < 1e6 else None
    return None


def _plausible(rate: float | None) -> float | None:
    return rate if rate and 0 < rate < math.inf else None
