"""Which notices are due, and their delivery. No Spark."""

import logging
from dataclasses import replace

import pytest

from pqspark import SettingsError
from pqspark.report.notices import messages
from pqspark.report.targets import Target, read_targets
from pqspark.times import DAY, Span
from tests.support.clues import assess, caused
from tests.support.mailboxes import SECRET, mail_server, webhook


def findings(days):
    return assess([caused(day, "incipient_fault", fault_current_a=900.0) for day in days])[0]


def due(findings=(), health=(), sent=(), least="low", target="t", room=10_000):
    return list(messages(findings, health, sent, least, target, room))


def test_a_finding_is_sent_once_to_each_target_and_again_when_worse():
    (first,) = due(findings([1, 2, 3]))
    assert first.body.startswith("New at m: incipient cable fault, phase A (medium, risk 55)")
    assert due(findings([1, 2, 3, 4]), sent=first.notices) == []
    assert due(findings([0, 1, 2, 3]), sent=first.notices) == []  # Its id has changed.
    assert len(due(findings([1, 2, 3]), sent=first.notices, target="other")) == 1
    (second,) = due(findings(range(1, 7)), sent=first.notices)
    assert second.body.startswith("Worse at m")
    assert "risk 60, up from 55" in second.body
    assert due(findings(range(1, 7)), sent=first.notices + second.notices) == []


def test_slight_and_closed_findings_are_not_sent():
    (finding,) = findings([1, 2, 3])
    assert due([finding], least="high") == []
    assert due([replace(finding, status=each) for each in ("dismissed", "cleared")]) == []


def test_each_silence_is_sent_once():
    _, silent = assess(coverage=[Span(0, DAY)])
    (first,) = due(health=[silent, assess()[1]], least="high")
    assert first.body == "Silent: m has sent no data since 1970-01-02 00:00 UTC."
    assert due(health=[silent], sent=first.notices) == []
    assert len(due(health=[replace(silent, last_data=5 * DAY)], sent=first.notices)) == 1


def test_many_notices_are_parted_to_fit_a_service():
    (finding,) = findings([1, 2, 3])
    many = [replace(finding, meter_id=f"m{n}", finding_id=str(n)) for n in range(9)]
    parts = due(many, room=1000)
    assert max(len(each.body) for each in parts) <= 1000
    assert [one.subject_id for each in parts for one in each.notices] == list("012345678")


def test_a_name_stays_text_in_a_mail():
    name = "<a href=x>*1*</a>\r\nBcc: other@example.com"
    (message,) = due([replace(findings([1, 2, 3])[0], meter_id=name)])
    with mail_server() as box:
        assert Target(1, f"{box.url}&format=html").deliver(message.title, message.body)
        box.failing = True
        assert not Target(1, box.url).deliver(message.title, message.body)
    (mail,) = box.received
    assert (mail["Subject"], mail["Bcc"]) == ("pqspark: 1 finding", None)
    assert "<a href=x>*1*</a> Bcc" in mail.get_body(["plain"]).get_content()
    assert "&lt;a" in mail.get_body(["html"]).get_content()
    assert "<a" not in mail.get_body(["html"]).get_content()


def test_a_secret_is_in_no_log_name_or_error(caplog):
    caplog.set_level(logging.DEBUG)
    with webhook() as box:
        target, box.failing = Target(1, box.url), True
        assert not target.deliver("title", "body")
    with pytest.raises(SettingsError) as refusal:
        Target(2, f"nothing://{SECRET}")
    assert SECRET not in f"{caplog.text} {target.name} {target.digest} {refusal.value}"
    assert Target(1, box.url.replace(f":{SECRET}@", ":renewed@")).digest == target.digest
    assert Target(1, f"{box.url}2").digest != target.digest


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_targets_are_read_from_a_file_as_editors_save_it(tmp_path, encoding):
    text = "# The crew\r\njson://127.0.0.1/a \r\n\r\njson://127.0.0.1/b"
    (tmp_path / "targets.txt").write_bytes(text.encode(encoding))
    assert len(read_targets(["json://127.0.0.1/a"], tmp_path / "targets.txt")) == 2
