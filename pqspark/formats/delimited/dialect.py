"""How a text file is laid out: its separator, its decimal mark, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pqspark.errors import InputError
from pqspark.formats.cells import MISSING
from pqspark.formats.limits import MOST_CHANNELS
from pqspark.formats.notes import NotARecording
from pqspark.formats.timestamps import is_clock_time, is_moment

#: Runs of spaces or tabs, which count as one separator.
BLANKS = " "

_HEAD_LINES = 500
_HEAD_CHARACTERS = 2**19
_SAMPLED_LINES = 30
_SNIFFED_CHARACTERS = 2000
_NUMBER = re.compile(r"[+\-−]?[.,]?\d[\d.,'’\u00a0\u202f]*( \d{3}[\d.,]*)*([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+\-−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


@dataclass(frozen=True)
class Dialect:
    """`heading` holds the cells of the lines above the samples, and `rows` some of those below.

    `beside` holds the settings that stand next to the first samples, which `rows` leaves out.
    """

    separator: str
    decimal: str
    heading: list[list[str]]
    rows: list[list[str]]
    first_line: int
    beside: list[list[str]]

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def sample(self, column: int) -> str:
        """A cell that is typical of a column."""
        cells = [row[column] for row in self.rows if row[column].lower() not in MISSING]
        return cells[len(cells) // 2] if cells else ""


def is_number(text: str) -> bool:
    return len(text) < 64 and _NUMBER.fullmatch(text) is not None


def split_line(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[]\S+[)\]])?', line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def detect_dialect(text: str, expected_width: int | None) -> Dialect:
    """The layout of a file that begins with `text`."""
    whole = text.find("\n", _HEAD_CHARACTERS)
    lines = (text if whole < 0 else text[:whole]).split("\n", _HEAD_LINES)[:_HEAD_LINES]
    sampled = [line for line in lines if re.search(r"\d", line)][-_SAMPLED_LINES:]
    separator = _separator(sampled, lines, expected_width)
    split = [split_line(line, separator) for line in lines]
    rows = [row for line in sampled if any(map(_is_value, row := split_line(line, separator)))]
    if not rows:
        raise NotARecording("It holds no rows of numbers.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > MOST_CHANNELS:
        raise InputError(
            f"It has {width:,} columns, and the limit is {MOST_CHANNELS:,}. Give it a row for "
            "each instant."
        )
    rows = [row for row in rows if len(row) == width]
    numeric = [at for at in range(width) if 2 * sum(_is_value(row[at]) for row in rows) > len(rows)]

    def holds_samples(row: list[str]) -> bool:
        if not numeric or len(row) <= numeric[-1] or any(row[width:]):
            return False
        values = sum(_is_value(row[at]) for at in numeric)
        words = any(row[at].lower() not in MISSING and not _is_value(row[at]) for at in numeric)
        # Among the samples, a word is a damaged cell; above them, it labels a row of settings.
        return values > 0 and (
            not words or (_is_value(row[numeric[0]]) and 2 * values > len(numeric))
        )

    empty = {at for at in range(width) if not any(row[at] for row in rows[len(rows) // 2 :])}

    def may_start(row: list[str]) -> bool:
        """Where the samples leave their first column empty, a word there labels a setting."""
        is_labelled = numeric[:1] == [1] and 0 in empty and _is_word("".join(row[:1]))
        return holds_samples(row) and not is_labelled

    first = next((at for at, row in enumerate(split) if may_start(row)), None)
    if first is None:
        raise NotARecording("It holds no rows of numbers.")
    # A title may hold a date or a number, but has no line of names above it and one below.
    for at in range(first, min(first + _SAMPLED_LINES, len(split) - 1)):
        if _is_names(split[at], numeric) and not any(
            _is_names(row, numeric) for row in split[:first]
        ):
            later = (n for n in range(at + 1, len(split)) if may_start(split[n]))
            first = next(later, first)
            break
    if width > 1 and split[first] == [str(at) for at in range(width)]:  # as pandas names columns
        first += 1
    body = [row for row in split[first:] if len(row) == width and holds_samples(row)] or rows
    decimal = _decimal([row[at] for row in body for at in numeric], separator)
    beside, body = _without_settings(body, empty)
    heading = [row for row in split[:first] if any(row)]
    return Dialect(separator, decimal, heading, body, first, beside)


def _without_settings(
    body: list[list[str]], empty: set[int]
) -> tuple[list[list[str]], list[list[str]]]:
    """Columns that begin with a label and then run dry; and the rows without them."""
    if not any(at + 1 in empty and _is_word(body[0][at]) for at in empty):
        return [], body
    beside = [[cell * (at in empty) for at, cell in enumerate(row)] for row in body]
    rows = [[cell * (at not in empty) for at, cell in enumerate(row)] for row in body]
    return [row for row in beside if any(row)], rows


def _is_word(text: str) -> bool:
    return text.lower() not in MISSING and not _is_value(text)


def _is_names(row: list[str], numeric: list[int]) -> bool:
    cells = [row[at] for at in numeric if at < len(row) and row[at].lower() not in MISSING]
    return len(cells) >= max(len(numeric) - 1, 1) and not any(map(_is_value, cells))


def _is_value(text: str) -> bool:
    return is_number(text) or is_clock_time(text) or is_moment(text)


def _separator(sampled: Sequence[str], lines: Sequence[str], expected_width: int | None) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in sampled]
    starts = [line[:_SNIFFED_CHARACTERS] for line in bare]

    def mostly(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line) is not None for line in starts) > len(bare)

    for mark in ";|":
        if mostly(re.escape(mark)):
            return mark
    number = r"[+\-−]?\d+(,\d+)?([eE][+-]?\d+)?"
    if mostly(r"\t") and not mostly(r",\t|\t,"):
        # Under a name, an empty cell is a column with no values, and not part of a run of tabs.
        width = Counter(line.rstrip().count("\t") for line in bare).most_common(1)[0][0] + 1
        named = any(len(list(filter(str.strip, line.split("\t")))) >= width for line in lines)
        return "\t" if named or not mostly(r"\t[ \t]*\t\S|\t\t$") else BLANKS
    if mostly(rf"^{number}$"):  # One column with decimal commas, or two of whole numbers.
        names = any(re.search(r"[^\d\s],|,\s*[^\d\s-]", line) for line in lines)
        return ";" if expected_width == 1 or (expected_width is None and not names) else ","
    return "," if mostly(",") and not mostly(rf"^(\S+ +)*{number} +{number}$") else BLANKS


def _decimal(cells: Sequence[str], separator: str) -> str:
    numbers = [cell for cell in cells if is_number(cell)]
    commas = [cell for cell in numbers if "," in cell]
    points = any("." in cell for cell in numbers)
    if not commas:
        return "," if separator == ";" and not points else "."
    if not all(_GROUPED.fullmatch(cell) for cell in commas):
        return ","
    return "." if points or separator == "," else ","
