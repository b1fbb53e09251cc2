import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import pqspark

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def measured():
    """The folder of public measured recordings."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PQSPARK_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"No measured recordings at {folder}; set PQSPARK_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One embedded session for all tests. Local sessions bind to loopback."""
    catalog = tmp_path_factory.mktemp("catalog")
    session = pqspark.get_session("local[2]", {"spark.sql.warehouse.dir": str(catalog)})
    yield session
    session.stop()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.spark)
            item.add_marker(pytest.mark.xdist_group("spark"))  # One process has the session.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("PQSPARK_NO_SKIPS"):
        report.outcome = "failed"
    return report
