import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqspark import InputError, Recording
from pqspark.signal.clock import SampleClock
from pqspark.signal.readings import Readings, fit_frames
from pqspark.signal.recording import Scale
from pqspark.signal.stretch import assemble

START_NS = 1_767_225_600_400_000_000


def stamped(indices, rate, resolution_ns=1000):
    times = (
        START_NS + np.rint(indices * 1e9 / rate / resolution_ns).astype(np.int64) * resolution_ns
    )
    return Readings("m", times, {"va": indices.astype(np.float32)})


def contents(recordings):
    return [
        (round(each.sample_rate, 2), each.channels["va"].tolist()) for each in assemble(recordings)
    ]


@pytest.mark.parametrize("rate", [400, 4096, 7680, 15360, 30707.24, 250_000])
def test_the_rate_is_fitted_from_rounded_stamps(rate):
    (stretch,) = assemble(fit_frames([stamped(np.arange(int(2.7 * rate)), rate)]))
    assert stretch.sample_rate == pytest.approx(rate, rel=1e-7)
    assert len(stretch) == int(2.7 * rate)


def test_stamps_in_milliseconds_or_with_jitter_make_no_gaps():
    coarse = stamped(np.arange(2000), 400, resolution_ns=1_000_000)
    shaky = stamped(np.arange(20_000), 7680)
    shaky.times_ns[:] += np.random.default_rng(0).integers(-20_000, 20_000, 20_000)
    for readings, rate in ((coarse, 400), (shaky, 7680)):
        (stretch,) = assemble(fit_frames([readings]))
        assert (len(stretch), stretch.sample_rate) == (len(readings), pytest.approx(rate, rel=1e-4))


@given(
    st.lists(st.tuples(st.integers(5, 3000), st.integers(1, 2000)), min_size=1, max_size=5),
    st.integers(0, 99),
)
def test_gaps_stay_gaps_in_any_order_and_with_duplicates(lengths, seed):
    ends = np.cumsum([kept + lost for kept, lost in lengths])
    parts = [
        np.arange(end - kept - lost, end - lost)
        for (kept, lost), end in zip(lengths, ends, strict=True)
    ]
    random, indices = np.random.default_rng(seed), np.concatenate(parts)
    mixed = random.permutation(np.concatenate([indices, random.choice(indices, 50)]))
    frames = fit_frames([stamped(each, 1000) for each in np.array_split(mixed, 3)])
    assert contents(frames) == [(1000, part.tolist()) for part in parts]


@pytest.mark.parametrize(("first_rate", "second_rate"), [(4000, 1000), (1000, 1280)])
def test_a_change_of_rate_starts_a_new_stretch(first_rate, second_rate):
    first, second = (
        stamped(np.arange(first_rate * 2), first_rate),
        stamped(np.arange(second_rate * 2), second_rate),
    )
    second.times_ns[:] += 2 * 10**9
    found = [(each.sample_rate, len(each)) for each in assemble(fit_frames([first, second]))]
    assert found == [(first_rate, 2 * first_rate), (second_rate, 2 * second_rate)]


def test_overlapping_uploads_are_joined_without_repeats():
    whole = Recording("m", START_NS, 7680, {"va": np.arange(30_000.0)})
    assert contents([whole.part(9000, 30_000), whole.part(0, 12_345)]) == [
        (7680, list(range(30_000)))
    ]


def test_counts_are_scaled_to_the_same_bits_as_their_recordings_values():
    counts = np.random.default_rng(0).integers(-(2**15), 2**15, 5000, np.int16)
    recording = Recording("m", START_NS, 1000, {"va": counts}, {"va": Scale(0.0123, -4.56)})
    (stretch,) = assemble([recording])
    np.testing.assert_array_equal(stretch.channels["va"], recording.values("va"))


def test_overlaps_that_disagree_are_settled_alike_in_any_order():
    one, other = (
        Recording("m", START_NS, 400, {"va": np.full(100, value)}) for value in (1.0, 2.0)
    )
    assert contents([one, other]) == contents([other, one])
    assert next(assemble([one, other])).disputes


def test_a_hole_in_one_channel_loses_nothing_of_the_others():
    holed = np.ones(1000)
    holed[300:400] = np.nan
    found = assemble([Recording("m", START_NS, 1000, {"va": np.ones(1000), "ia": holed})])
    assert [(len(each), list(each.channels)) for each in found] == [
        (300, ["va", "ia"]),
        (100, ["va"]),
        (600, ["va", "ia"]),
    ]


def test_stamps_coarser_than_the_samples_are_refused():
    with pytest.raises(InputError, match="several samples for each time stamp"):
        fit_frames([stamped(np.arange(8000), 7680, resolution_ns=1_000_000)])


@pytest.mark.parametrize("rate", [800, 960])
def test_stamps_nearly_as_coarse_as_the_samples_make_no_gaps(rate):
    (stretch,) = assemble(fit_frames([stamped(np.arange(3000), rate, resolution_ns=1_000_000)]))
    assert (len(stretch), stretch.sample_rate) == (3000, pytest.approx(rate, rel=1e-3))


def test_a_rate_that_follows_the_mains_makes_no_gaps_and_keeps_time():
    indices = np.arange(30_000)
    times = START_NS + np.rint(1e9 * indices / 7680 + 1e6 * np.sin(indices / 4000)).astype(int)
    (stretch,) = assemble(fit_frames([Readings("m", times, {"va": indices.astype(np.float32)})]))
    assert np.array_equal(stretch.channels["va"], indices)
    assert np.abs(stretch.clock.time_ns(indices) - times).max() < 1000


@given(st.floats(-50, 20_000), st.integers(-(10**5), 3 * 10**6))
def test_a_clock_gives_one_value_as_it_gives_many(position, offset):
    starts_ns = START_NS + np.array([0, 999_999_871])
    clock = SampleClock(np.array([0, 7680]), starts_ns, np.array([7680.001, 7679.2]))
    time = START_NS // 1000 + offset
    assert clock.time(position) == clock.times([position])[0]
    assert clock.position(time) == clock.positions_ns([time * 1000])[0]
