import pytest

from tests.support.node import Node
from tests.support.origin import Origin


@pytest.fixture(scope="session")
def origin():
    """Shared by many tests, so each keeps to the paths under its own `here`."""
    with Origin() as origin:
        yield origin


@pytest.fixture(scope="session")
def node(origin, tmp_path_factory):
    """A node with default settings, shared like the origin."""
    with Node(tmp_path_factory.mktemp("node"), origin.url) as node:
        yield node


@pytest.fixture
def here(tmp_path):
    """A directory at the origin that no other test uses."""
    return f"/{tmp_path.name}"
