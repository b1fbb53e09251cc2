"""From a finding to a closed job: `notify` and `review` on a warehouse."""

import pytest

import pqspark
from tests.support.commands import query, run
from tests.support.first_format import CABLE
from tests.support.invariance import read_tables
from tests.support.mailboxes import SECRET, mail_server, webhook
from tests.support.records import write

pytestmark = pytest.mark.system  # Each takes several runs.


@pytest.fixture(scope="module")
def cable(spark, tmp_path_factory):
    """A cable's finding, and a meter that has never sent data. Each test goes on from the last."""
    folder = tmp_path_factory.mktemp("cable")
    write(folder / "source", *CABLE[:3])
    options = {"warehouse": folder / "w", "source": folder / "source"}
    pqspark.analyze(spark, meters=[CABLE[0].meter, pqspark.Meter(meter_id="<mute>")], **options)
    return options


def rows(cable, name):
    return read_tables(cable["warehouse"], [name])[name]


def test_a_failed_delivery_is_sent_next_time_and_a_delivered_one_is_not(cable, capsys, tmp_path):
    with mail_server() as mail, webhook() as hook:
        (tmp_path / "targets.txt").write_text(f"{hook.url}\n")
        command = ("notify", "--targets", tmp_path / "targets.txt", "--to", mail.url)
        command += ("--warehouse", cable["warehouse"])
        shown = run(capsys, *command, "--dry-run")
        assert (shown.out.count("New at cable"), mail.received, hook.received) == (2, [], [])

        hook.failing = True
        failed = run(capsys, *command)
        assert (failed.code, len(mail.received)) == (1, 1)
        assert "target 2 (JSON) failed" in failed.err
        hook.failing = False
        again, last = run(capsys, *command), run(capsys, *command)

    assert (again.code, again.out) == (0, "Sent 2 notice(s) in 1 message(s).\n")
    assert (last.code, last.out) == (0, "There is nothing new to send.\n")
    assert (len(mail.received), len(hook.received)) == (1, 1)
    assert hook.received[0]["title"] == "pqspark: 1 finding and 1 silent meter"
    assert "Silent: <mute>" in hook.received[0]["message"]
    stored = [rows(cable, name).to_csv() for name in ("runs", "notices")]
    assert SECRET not in repr([shown, failed, again, stored])


def test_a_review_survives_a_kill_a_full_run_and_upkeep(spark, cable, capsys, monkeypatch):
    (finding_id,), warehouse = rows(cable, "findings").finding_id, cable["warehouse"]
    unknown = run(capsys, "review", "x' OR 1=1", "--as", "confirmed", "--warehouse", warehouse)
    assert (unknown.code, "no finding or event" in unknown.err) == (2, True)

    note = "It's a welder'); DROP TABLE reviews; --"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("pqspark.engine.commands.review._assess", _interrupt)
        pqspark.review(spark, finding_id, "dismissed", note=note, warehouse=warehouse)
    assert list(rows(cable, "findings").status) == ["active"]
    assert pqspark.analyze(spark, **cable).counts["windows"] == 0
    assert list(rows(cable, "findings").status) == ["dismissed"]

    pqspark.analyze(spark, full=True, **cable)
    pqspark.maintain(spark, warehouse=warehouse)
    assert list(rows(cable, "reviews").note) == [note]
    listed = query(capsys, warehouse, "SELECT meter_id FROM meters_to_inspect")
    assert listed == [{"meter_id": "<mute>"}]

    done = run(capsys, "review", finding_id, "--as", "repaired", "--warehouse", warehouse)
    assert done.out == "The cable_incipient_fault at cable is repaired.\n"
    assert list(rows(cable, "findings").status) == ["repaired"]
    share = query(capsys, warehouse, "SELECT reviewed, confirmed_share FROM reviews_by_finding")
    assert share == [{"reviewed": 1, "confirmed_share": 1.0}]

    few = run(capsys, "train", "--from-reviews", "--warehouse", warehouse)
    assert (few.code, "under 5 reviewed events: incipient_fault" in few.err) == (2, True)


def _interrupt(_):
    raise KeyboardInterrupt
