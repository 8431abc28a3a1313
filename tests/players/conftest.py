import pytest

from tests.support.node import Node
from tests.support.origin import Origin


@pytest.fixture(scope="session")
def origin():
    """Shared by many tests, so each keeps to paths of its own."""
    with Origin() as origin:
        yield origin


@pytest.fixture(scope="session")
def node(origin, tmp_path_factory):
    """Its slices are small, so that a short MP4 has many."""
    config = (
        f'[[origin]]\nurl = "{origin.url}"\ncors = ["*"]\n[cache]\nslice = "64KiB"\nslice_above = "64KiB"'
    )
    with Node(tmp_path_factory.mktemp("node"), config=config) as node:
        yield node


@pytest.fixture
def publish(origin, tmp_path):
    """Puts a folder at the origin, and gives its path there."""

    def publish(folder):
        origin.mount(f"/{tmp_path.name}/", folder)
        return f"/{tmp_path.name}"

    return publish
