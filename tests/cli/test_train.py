"""`pqspark train`, and its model in the settings."""

import hashlib
import json
import pickle
import wave

import numpy as np
import pyarrow.parquet as pq
import pytest

import pqspark
from pqspark.settings import load_settings
from pqspark.simulate.archive import as_table
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.odit_signals import OditDisturbance
from pqspark.simulate.voltage import Variation
from pqspark.tables import REVIEWS
from pqspark.tables.follow_up import Review
from pqspark.warehouse.frames import to_frame
from pqspark.warehouse.store import Warehouse
from tests.support.commands import run
from tests.support.invariance import assert_same_rows, read_tables
from tests.support.running import analyze
from tests.support.sequential import Grouped

CLASSES = ("Kurzschluß", "bank", "jump")


def disturbance(name, start_s, random):
    size = random.uniform(0.8, 1.2)
    if name == "bank":
        return OditDisturbance(
            "transient", start_s, 0.05, ringing_pu=0.3 * size, ringing_hz=600 * size, decay_s=0.01
        )
    if name == "jump":
        return Variation(start_s, 0.1, 1.0, "a", phase_jump_deg=10 * size)
    return Variation(start_s, 0.1, 0.6 * size, "a")


def write_record(path, seed, disturbances):
    meter = SimulatedMeter(
        seed=seed, duration_s=0.4, channels=("va",), snr_db=40, disturbances=disturbances
    )
    with wave.open(str(path), "wb") as writer:
        writer.setparams((1, 2, 3840, 0, "NONE", ""))
        writer.writeframes(next(meter.recordings()).channels["va"].tobytes())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Eight records of each class, and of none."""
    folder, random = tmp_path_factory.mktemp("records"), np.random.default_rng(0)
    for name in (*CLASSES, "normal"):
        for number in range(8):
            start_s = random.uniform(0.08, 0.25)
            own = [] if name == "normal" else [disturbance(name, start_s, random)]
            write_record(folder / f"{name}{number}.wav", number, own)
    return folder


def labels(folder, *extra, count=8, header="recording,label"):
    rows = [f"{name}{number}.wav,{name}" for name in CLASSES for number in range(count)]
    (folder / "labels.csv").write_text("\n".join([header, *rows, *extra]), encoding="utf-8")
    return folder / "labels.csv"


@pytest.fixture(scope="module")
def model(folder):
    pqspark.train(None, labels(folder), out=folder / "own.npz")
    return folder / "own.npz"


def test_the_command_prints_a_matrix_of_held_out_examples(folder, capsys, tmp_path):
    normal = [f"normal{number}.wav,Normal" for number in range(8)]
    outcome = run(capsys, "train", labels(folder, *normal), "--out", tmp_path / "new" / "m.npz")
    assert outcome.code == 0, outcome.err
    header, *rows = (line.split() for line in outcome.out.splitlines()[1:6])
    assert header == [row[0] for row in rows] == [*CLASSES, "normal"]
    assert np.array_equal([[int(cell) for cell in row[1:]] for row in rows], 2 * np.eye(4))
    assert [each.name for each in (tmp_path / "new").iterdir()] == ["m.npz"]


def test_the_same_labels_give_the_same_file(folder, model, tmp_path):
    pqspark.train(None, labels(folder, "bank0.wav,bank"), out=tmp_path / "again.npz")
    assert (tmp_path / "again.npz").read_bytes() == model.read_bytes()


def test_labels_may_be_saved_as_a_spreadsheet_saves_them(folder, model, tmp_path):
    text = labels(folder, header="Faults of March,\n,\nFile,Class").read_text("utf-8")
    (folder / "saved.csv").write_text(text.replace(",", ";"), "utf-16")
    pqspark.train(None, folder / "saved.csv", out=tmp_path / "again.npz")
    assert (tmp_path / "again.npz").read_bytes() == model.read_bytes()


def test_the_model_names_new_disturbances_in_the_users_words(model):
    random, names = np.random.default_rng(5), CLASSES * 2
    meter = SimulatedMeter(
        duration_s=8,
        sample_rate=7680,
        channels=("va",),
        disturbances=[disturbance(name, 1.03 + i, random) for i, name in enumerate(names)],
    )
    chosen = {"enabled": ["vector_odit"], "vector_odit": {"model": str(model)}}
    detections = analyze(meter, exhaustive=True, detectors=chosen)["detections"]
    assert tuple(detections.sort_values("start_time").label) == names


def test_the_model_travels_with_the_settings_and_shows_its_digest(model, tmp_path):
    (copy := tmp_path / "copy.npz").write_bytes(model.read_bytes())
    settings = load_settings({"detectors": {"vector_odit": {"model": copy}}})
    recorded = json.loads(settings.model_dump_json(exclude_defaults=True))
    digest = hashlib.sha256(model.read_bytes()).hexdigest()
    assert recorded["detectors"]["vector_odit"]["model"] == {"path": str(copy), "sha256": digest}
    assert load_settings(recorded) == settings
    copy.unlink()
    arrived = pickle.loads(pickle.dumps(load_settings(settings, exhaustive=True)))
    assert tuple(arrived.detector("vector_odit").classifier.classes) == CLASSES


@pytest.mark.parametrize(
    ("extra", "fields", "cause"),
    [
        ([], {"count": 4}, "too few examples"),
        ([], {"count": 0}, "no example of a disturbance"),
        ([], {"header": "name,kind"}, "lacks a column"),
        (["gone.wav,bank"], {}, "Line 26 of"),
        (["labels.csv,bank"], {}, "matches no recording"),
        (["bank0.wav,jump"], {}, "a second class"),
        (["bank0.wav,"], {}, "needs a label"),
        (["bank0.wav,bank,noon"], {"header": "recording,label,start_time"}, "is not a time"),
        (["bank0.wav,bank,2026-01-01"], {"header": "recording,label,end_time"}, "no start_time"),
        ([f"normal{number}.wav,hum" for number in range(8)], {}, "'hum' has too few examples with"),
    ],
)
def test_bad_labels_exit_2(folder, capsys, tmp_path, extra, fields, cause):
    outcome = run(capsys, "train", labels(folder, *extra, **fields), "--out", tmp_path / "m.npz")
    assert (outcome.code, len(outcome.err.splitlines())) == (2, 1)
    assert cause in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "newer than this release"),
        ({"sizes": [4, 4]}, "do not fit together"),
        ({"threshold": np.nan}, "impossible numbers"),
        ({"features": "wavelets"}, "unknown features"),
        ({"classes": np.array([{}], object)}, "damaged"),
        (lambda content: content[:-100], "damaged"),
        (lambda content: content[:5000] + b"flaw" + content[5004:], "damaged"),
        (lambda content: b"", "damaged"),
        (None, "cannot be read"),
    ],
)
def test_a_bad_model_exits_2_before_spark_starts(model, capsys, tmp_path, change, cause):
    bad = tmp_path / "bad.npz"
    if callable(change):
        bad.write_bytes(change(model.read_bytes()))
    elif change:
        with np.load(model) as arrays:
            np.savez(bad, **{**arrays, **change})
    (tmp_path / "s.toml").write_text(f"[detectors.vector_odit]\nmodel = '{bad}'\n")
    outcome = run(capsys, "analyze", "--config", tmp_path / "s.toml", "--warehouse", tmp_path / "w")
    assert (outcome.code, len(outcome.err.splitlines())) == (2, 1)
    assert cause in outcome.err


def test_a_group_on_spark_and_a_model_from_its_events(spark, model, capsys, tmp_path):
    # One sag is at midnight, where the stitch cuts both its days and its groups' periods.
    sizes = {"dip": 0.7, "rise": 1.3}
    names = ["dip", "rise"] * 6
    meters = [
        Grouped(
            meter_id=f"m{rate}",
            start="2026-03-01T23:59:50",
            duration_s=28,
            sample_rate=rate,
            channels=("va",),
            adc_bits=None,
            group=group,
            disturbances=[
                Variation(1.995 + 2 * i, 0.1, sizes[name] + 0.005 * i, "a")
                for i, name in enumerate(names)
            ],
        )
        for rate, group in ((2000, "a'b"), (4000, "a'b"), (1000, None))
    ]
    recordings = [each for meter in meters for each in meter.recordings()]
    pq.write_table(as_table(recordings, "frame"), tmp_path / "source.parquet")
    enabled = ["voltage_variation", "vector_odit", "cooperative_odit"]
    config = {"detectors": {"enabled": enabled, "vector_odit": {"model": str(model)}}}
    warehouse = tmp_path / "warehouse"
    pqspark.analyze(
        spark,
        warehouse=warehouse,
        source=tmp_path / "source.parquet",
        meters=[each.meter for each in meters],
        config=config,
    )
    stored = read_tables(warehouse, ["detections", "events", "runs"])
    expected = analyze(*meters, **config)
    events = expected["events"].drop(columns="incident_id")  # Only Spark links incidents.
    assert_same_rows(stored, {"detections": expected["detections"], "events": events})
    shared = stored["detections"].query("detector == 'cooperative_odit'")
    assert shared.meter_id.value_counts().to_dict() == {"m2000": 12, "m4000": 12}
    assert hashlib.sha256(model.read_bytes()).hexdigest() in stored["runs"].settings[0]

    events = stored["events"].query("meter_id == 'm4000'").sort_values("start_time")
    rows = [
        f"{name},{event.event_id},," if i % 3 else f"{name},,m4000,{event.start_time.isoformat()}"
        for i, (name, event) in enumerate(zip(names, events.itertuples(), strict=True))
    ]
    (path := tmp_path / "labels.csv").write_text(
        "\n".join(["label,event_id,meter_id,start_time", *rows])
    )
    training = pqspark.train(spark, path, out=tmp_path / "m.npz", warehouse=warehouse)
    assert (training.examples, training.accuracy) == (12, 1.0)

    reviews = [
        Review(
            **{"subject_id": event_id, "kind": "event", "meter_id": "m4000"},
            **{"event_ids": [event_id], "verdict": "confirmed", "cause": name, "reviewed_at": 0},
        )
        for name, event_id in zip(names, events.event_id, strict=True)
    ]
    Warehouse(spark, warehouse).append(REVIEWS, to_frame(spark, REVIEWS, reviews))
    training = pqspark.train(spark, from_reviews=True, out=tmp_path / "r.npz", warehouse=warehouse)
    assert (training.examples, list(training.confusion.index[:2])) == (12, ["dip", "rise"])

    path.write_text(path.read_text() + "\ndip,no such event")
    outcome = run(capsys, "train", path, "--warehouse", warehouse, "--out", tmp_path / "n.npz")
    assert outcome.code == 2
    assert "Line 14" in outcome.err

    # With `waveforms`, samples come from there, also where there is no event.
    pqspark.ingest(spark, tmp_path / "source.parquet", warehouse=warehouse)
    quiet = [f"normal,,m2000,2026-03-02T00:00:{second:02}" for second in range(1, 11, 2)]
    path.write_text("\n".join(["label,event_id,meter_id,start_time", *rows, *quiet]))
    training = pqspark.train(spark, path, out=tmp_path / "m.npz", warehouse=warehouse)
    assert (training.examples, training.accuracy) == (17, 1.0)
