import pytest

from tests.support.origin import Origin


@pytest.fixture
def origin():
    with Origin() as origin:
        yield origin
