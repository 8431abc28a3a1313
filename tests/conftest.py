import os

import pytest
from hypothesis import settings

from tests.support.browser import chromium
from tests.support.origin import Origin

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture
def origin():
    with Origin() as origin:
        yield origin


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With REQUIRE_ALL_TESTS set, as it is in CI, a test that would be skipped fails."""
    report = yield
    if report.skipped and os.environ.get("REQUIRE_ALL_TESTS"):
        report.outcome = "failed"
        report.longrepr = f"may not be skipped here: {report.longrepr[-1]}"
    return report
