"""The planning of a load, which needs no Spark."""

from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from pqspark.engine.loading.parts import Part, PartKey, into_files, overlapping


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 40), st.integers(0, 9))))
def test_the_parts_that_overlap_are_those_that_any_pair_shows(spans):
    parts = [Part(PartKey(meter, 0, "va"), first, first + more) for meter, first, more in spans]
    expected = {
        index
        for (i, one), (j, other) in combinations(enumerate(parts), 2)
        if one.key == other.key and one.first_ns <= other.last_ns and other.first_ns <= one.last_ns
        for index in (i, j)
    }
    assert overlapping(parts) == expected


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 30)), max_size=80))
def test_files_hold_one_meter_in_order_and_pass_their_size_by_less_than_one_thing(sizes):
    things = [
        (meter, size, at) for at, (meter, size) in enumerate(sorted(sizes, key=lambda x: x[0]))
    ]
    files = into_files(things, 100)
    assert [at for file in files for at in file] == list(range(len(things)))
    assert len(files) <= sum(size for _, size in sizes) / 100 + 3
    for file in files:
        assert len({things[at][0] for at in file}) == 1
        assert sum(things[at][1] for at in file) <= 130
