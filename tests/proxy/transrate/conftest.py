import pytest

from proxy.transrate.engine import Transrater


@pytest.fixture(scope="session")
def transrater():
    return Transrater()
