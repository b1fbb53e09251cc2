"""Records in typed columns come back as they were, also once they have gained a field."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from pqspark.tables.columns import arrow_type, from_arrow, to_plain
from pqspark.times import Span


class Part(NamedTuple):
    span: Span | None
    levels: Mapping[str, float]


@dataclass
class Early:
    score: float
    parts: list[Part]
    named: dict[str, Part]
    orders: list[float | None] | None


@dataclass
class Later(Early):
    strong: bool = True
    gain: float = 1.0
    notes: list[str] = field(default_factory=list)


NUMBERS, TIMES, NAMES = (
    st.floats(allow_nan=False),
    st.integers(-(2**63), 2**63 - 1),
    st.text(max_size=3),
)
PARTS = st.builds(
    Part, st.none() | st.builds(Span, TIMES, TIMES), st.dictionaries(NAMES, NUMBERS, max_size=3)
)
RECORDS = st.builds(
    Early,
    NUMBERS,
    st.lists(PARTS, max_size=3),
    st.dictionaries(NAMES, PARTS, max_size=2),
    st.none() | st.lists(st.none() | NUMBERS, max_size=3),
)


def stored(values, kind):
    return pa.array(to_plain(values, arrow_type(kind)), arrow_type(kind), from_pandas=True)


@given(st.lists(RECORDS, max_size=5), st.integers(0, 3))
def test_any_part_of_a_column_comes_back(records, first):
    assert from_arrow(stored(records, Early)[first:], Early) == records[first:]


def test_a_field_that_was_added_gets_its_default_and_nan_stays():
    old = stored([Early(math.nan, [], {}, None)], Early)
    widened = pa.array(old.to_pylist(), arrow_type(Later))  # as Delta gives it, with nulls
    for column in (old, widened):
        (record,) = from_arrow(column, Later)
        assert math.isnan(record.score)
        assert (record.strong, record.gain, record.notes, record.orders) == (True, 1.0, [], None)
