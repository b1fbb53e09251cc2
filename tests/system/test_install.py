"""A clean environment, from a wheel and from a git URL, used outside the checkout."""

import os
import subprocess
import sys
import venv

import pytest

from tests.support.two_days import ROOT

pytestmark = pytest.mark.extra


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_from_a_clean_install(tmp_path, origin, measured):
    target = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        subprocess.run(
            [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT], check=True
        )
        (target,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", with_pip=True)
    environment = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("PYTHON", "PYSPARK", "SPARK"))
    }
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")  # The jars are fetched anew too.
    subprocess.run(
        [tmp_path / "env/bin/pip", "install", "-q", "--no-compile", target],
        env=environment,
        check=True,
    )

    looked = subprocess.run(
        [tmp_path / "env/bin/pqspark", "look", measured / "line-faults" / "2020-06-22-a.zic"],
        cwd=tmp_path,
        env=environment | {"PATH": "", "JAVA_HOME": ""},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (looked.returncode, looked.stderr.count("Compiling")) == (0, 1), looked.stderr
    assert "A to earth" in looked.stdout

    done = subprocess.run(
        [tmp_path / "env/bin/pqspark", "demo"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )

    assert done.returncode == 0, done.stderr
    assert "pqspark sql" in done.stdout
    assert "WARN" not in done.stderr
