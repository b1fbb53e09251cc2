import struct

import numpy as np
import pytest

from pqspark import InputError, analyze_recordings
from pqspark.signal.stretch import assemble
from tests.support.files import COUNTS, START_NS, read, read_paths, rejects, texts, waves, zipped
from tests.support.pqdif import (
    DAY,
    MOMENT,
    SECOND,
    Link,
    definition,
    observation,
    pqdif,
    settings,
    shared,
    source,
    steps,
    values,
)

VOLTS = COUNTS[:, 0].astype("<f8")
PLAIN = pqdif(source(), observation())


def only(*records, **options):
    (found,), _ = read({"m.pqd": pqdif(*records)}, **options)
    return found


@pytest.mark.parametrize(
    "files",
    [
        {"m.PQD": PLAIN},
        {"m.pqd": pqdif(source(), ("12345678A", []), observation(), packed=False)},
        {"download": PLAIN},
        {"m.zip": zipped({"m.pqdif": PLAIN})},
    ],
)
def test_counts_stay_counts_with_their_scale(files):
    (found,), _ = read(files)
    assert (found.meter_id, found.start_ns, found.sample_rate) == ("Mill", START_NS, 1000)
    assert found.channels["va"].dtype == np.int16
    assert found.values("va") == pytest.approx(COUNTS[:, 0] * 0.5 + 2)
    assert found.values("ia") == pytest.approx(COUNTS[:, 1] * 0.01)


MOMENTS = np.array([(DAY, SECOND + n / 1000) for n in range(200)], MOMENT)


@pytest.mark.parametrize(
    ("stored_as", "times", "lag_ms"),
    [
        ((2, 1), values(np.arange(200) / 1000), 0),
        ((2, 1), values(np.arange(200, dtype="<f4") / 1000 - np.float32(0.25)), -250),
        ((2, 3), values(np.arange(200, dtype="<i4"), 0.001, 0.25), 250),
        ((2, 4), steps((50, 0.001), (50, 0.001), (100, 0.001)), 0),
        ((2, 4), [*steps((200, 0.001)), ("3d786f97C", -0.02)], -20),
        ((2, 6), values(np.array([1, 200, 1], "<u4"), 0.001), 0),
        ((3, 4), steps((200, 0.05)), 0),
        ((1, 1), values(MOMENTS), 0),
    ],
)
def test_each_way_to_store_times(stored_as, times, lag_ms):
    own = source(definition("V", times=stored_as, storage=1))
    found = only(own, settings(), observation((0, times, values(VOLTS, 7.0))))
    assert (found.start_ns, found.sample_rate) == (START_NS + lag_ms * 10**6, 1000)
    assert np.array_equal(found.values("va"), VOLTS)


def test_a_gap_and_a_change_of_rate_in_the_times():
    times = steps((79, 0.001), (1, 0.101), (120, 0.0005))
    recordings, _ = read({"m.pqd": pqdif(source(), observation((0, times, values(VOLTS))))})
    found = [(each.span.start, each.sample_rate, len(each)) for each in assemble(recordings)]
    assert found == [(START_NS // 1000, 1000, 80), (START_NS // 1000 + 180_000, 2000, 120)]


@pytest.mark.parametrize("current_rate", [3200, 2400])
def test_slower_currents_are_brought_to_the_rate_of_the_voltages(current_rate):
    def current(rate):
        count = rate // 10
        return (waves(5000, [30], count, rate) + waves(500, [0], count, rate, 350))[:, 0]

    slow = np.rint(current(current_rate)).astype("<i2")
    found = only(
        source(),
        settings(),
        observation(
            (0, steps((640, 1 / 6400)), values(waves(230, [0], 640, 6400)[:, 0])),
            (1, steps((len(slow), 1 / current_rate)), values(slow)),
        ),
    )
    assert (found.sample_rate, found.channels["ia"].dtype) == (6400, np.int16)
    assert found.values("ia") == pytest.approx(current(6400), abs=2)  # counts


@pytest.mark.parametrize(("use", "factor"), [(1, 100), (0, 1)])
def test_a_transducers_ratio_scales_the_values_and_not_the_times(use, factor):
    found = only(source(), settings(ratios=[(11_000.0, 110.0)], use=use), observation())
    assert found.values("va") == pytest.approx(factor * (COUNTS[:, 0] * 0.5 + 2))
    assert found.sample_rate == 1000


def test_shared_values_keep_their_own_scale():
    own = source(definition("Va"), definition("Vb", 2), definition("Ia", 1, 7))
    found = only(
        own,
        observation(
            (0, steps((200, 0.001)), values(VOLTS, 2.0)),
            (1, shared(0), shared(0, 1)),
            (2, shared(1), [*shared(1, 1), ("3d786f96C", 3.0)]),
        ),
    )
    assert [found.values(name)[5] / VOLTS[5] for name in ("va", "vb", "ia")] == [2, 2, 3]


def test_the_latest_source_and_the_options_name_the_meter():
    content = pqdif(source(), observation(), source(name="Forge"), observation())
    assert [each.meter_id for each in read({"m.pqd": content})[0]] == ["Mill", "Forge"]
    found = only(source(), observation(), meter="m7", timezone="Europe/Paris")
    assert (found.meter_id, found.start_ns) == ("m7", START_NS - 3600 * 10**9)


def test_a_bay_has_one_name_whichever_channels_an_observation_holds():
    own = source(
        *(definition(f"I{p}", n, 7, group=g) for g in ("F1", "F2") for n, p in enumerate("AB", 1))
    )
    channels = [(at, steps((200, 0.001)), values(VOLTS)) for at in (2, 3)]
    assert only(own, observation(*channels)).meter_id == "Mill/F2"


def test_records_stamped_with_one_whole_second_are_not_spliced():
    def stamped(samples):
        return observation((0, steps((len(samples), 0.001)), values(samples)), second=60)

    content = pqdif(source(), stamped(VOLTS[:100]), stamped(-VOLTS), stamped(VOLTS[:100]))
    first, second = assemble(read({"m.pqd": content})[0])
    assert np.array_equal(first.channels["va"], VOLTS[:100])
    assert np.array_equal(second.channels["va"], -VOLTS)
    assert second.span.start - first.span.start < 10**6


def test_a_file_of_trends_is_passed_over_with_that_reason():
    content = pqdif(source(definition("V rms", kind="67f6af81Q")), observation())
    recordings, (note,) = read({"m.pqd": content})
    assert (recordings, note.kind) == ([], "passed_over")
    assert "only trends" in note.text


def test_damage_costs_only_the_observations_that_it_touches():
    bad = observation((9, steps((200, 0.001)), values(VOLTS)))
    content = pqdif(source(), bad, observation(), bad, observation(second=7))
    recordings, notes = read({"m.pqd": content[:-10]})
    assert [each.start_ns for each in recordings] == [START_NS]
    assert "2 observation(s) cannot be read" in rejects(notes)[0]
    assert "cut short" in rejects(notes)[1]


def nested(depth):
    return [("12345678A", nested(depth - 1))] if depth else []


def doubling(levels):
    """Each collection links twice to the next, so a walk of it all takes 2 ** levels steps."""
    entry = struct.Struct("<16sBBBxii")
    size = 4 + 4 * entry.size
    links = (entry.pack(bytes(16), 1, 0, 0, size * (n + 1), 0) for n in range(levels))
    return b"".join(struct.pack("<i", 4) + 4 * link for link in links) + bytes(4)


def looped(content):
    last = content.rindex(content[:16])
    return (
        content[: last + 40]
        + struct.pack("<i", content.index(content[:16], 1))
        + content[last + 44 :]
    )


OBSERVATION = observation()[0]
INCREMENTS = source(definition("V", storage=4))
REFUSED = {
    "nested more than 16 deep": pqdif(source(), (OBSERVATION, nested(17))),
    "or in a loop": pqdif(source(), (OBSERVATION, [("12345678A", Link(0)), ("12345678A", VOLTS)])),
    "same ones over and over": pqdif(source(), (OBSERVATION, doubling(14))),
    "linked in a loop": looped(pqdif(source(), ("12345678A", []))),
    "through more than 16 links": pqdif(source(), observation((0, shared(0), values(VOLTS)))),
    "500 times its size": pqdif(INCREMENTS, observation((0, steps((9, 1)), steps((4e9, 1))))),
    "obsolete": pqdif(source(), observation(), algorithm=64),
    "before any data source": pqdif(observation()),
    "more values than times": pqdif(source(), observation((0, steps((9, 1e-3)), values(VOLTS)))),
    "sampled at 50 Hz": pqdif(source(), observation((0, steps((200, 0.02)), values(VOLTS)))),
    "no nominal frequency": pqdif(source(*[definition("V", times=(3, 4))] * 2), observation()),
    "does not begin as a PQDIF": b"PQDIF",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_past_a_limit_or_unclear_is_refused_with_its_cause(cause):
    with pytest.raises(InputError, match=cause):
        read({"m.pqd": REFUSED[cause]})


def test_a_record_that_swells_is_refused(monkeypatch):
    monkeypatch.setattr("pqspark.formats.pqdif.records.LARGEST_PQDIF_RECORD", 2**20)
    with pytest.raises(InputError, match="record of more than 1 MiB"):
        read({"m.pqd": pqdif(source(), (OBSERVATION, bytes(2**21)))})


def test_the_example_gives_the_values_of_gpas_library(measured):
    recordings, notes = read_paths([measured / "pqdif/example.pqd"])
    assert rejects(notes) == texts(notes, "warning") == []
    expected = [
        ("1999-06-01T13:24:12", [-20589.6578, -16725.7318, -25250.1225], 34872.1407),
        ("1999-06-02T00:50:14", [10097.2867, 11168.5596, 12321.7957], 32239.1536),
    ]
    for found, (start, first, rms) in zip(recordings, expected, strict=False):
        assert np.datetime64(found.start_ns, "ns") == np.datetime64(start)
        assert list(found.channels) == ["vab", "vbc", "vca", "ia", "ib", "ic"]
        assert found.values("vab")[:3] == pytest.approx(first, rel=1e-6)
        assert np.sqrt(np.mean(found.values("vab") ** 2)) == pytest.approx(rms, rel=1e-6)
    coverage = analyze_recordings(recordings)["coverage"]
    lengths = (coverage.end_time - coverage.start_time).dt.total_seconds() * 15_360
    assert (len(coverage), set(lengths.round())) == (20, {1536, 2816})
    assert set(coverage.sample_rate) == {15_360}
