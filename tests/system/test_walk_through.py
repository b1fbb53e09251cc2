import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support import demonstration
from tests.support.commands import run

pytestmark = pytest.mark.system
demo = demonstration.demo

PAGE = (Path(__file__).parents[2] / "docs" / "analyst" / "walk-through.md").read_text()


def test_each_command_prints_what_the_page_shows(demo, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(demo.warehouse, "pqspark-demo")
    Path("meters.csv").write_text(re.search(r"(?s)```csv\n(.*?)```", PAGE)[1])
    steps = re.findall(r"(?m)^\$ pqspark (.*)\n((?:(?!\$|```).*\n)*)", PAGE)
    assert len(steps) == PAGE.count("$ pqspark") > 5

    for command, shown in steps:
        outcome = run(capsys, *shlex.split(command))
        assert outcome.code == 0, outcome.err
        assert shown in outcome.out, command
    assert "Incipient cable fault" in Path("fleet.html").read_text("utf-8")
