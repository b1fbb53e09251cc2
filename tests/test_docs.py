import re
import runpy
from pathlib import Path

import pytest
import typer

import pqspark
from pqspark.cli import app
from pqspark.detectors import DETECTORS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_page_of_tables_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "tables.py"))["page"]()
    assert (ROOT / "docs" / "tables.md").read_text().strip() == page, "Run `make docs/tables.md`."


def test_the_reference_lists_every_public_name_and_option():
    reference = (ROOT / "docs" / "reference.md").read_text()
    for name in pqspark.__all__:
        assert getattr(pqspark, name)
        assert f"`{name}" in reference
    for name, command in typer.main.get_command(app).commands.items():
        (row,) = re.findall(rf"(?m)^\| `pqspark {name}\b.*", reference)
        own = {parameter.opts[0] for parameter in command.params} - {
            "--warehouse",
            "--schema",
            "--config",
            "--master",
        }
        assert {option for option in own if option.startswith("--")} == set(
            re.findall(r"--[a-z-]+", row)
        )


def test_every_detector_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in DETECTORS if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
