"""What some tests need from the machine. Each skips, saying what is missing."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def system_tool(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    if path is None:
        pytest.skip(f"needs {name} on PATH")
    return path


def in_own_mounts(script):
    """A prefix that runs a command after a script, whose mounts only that command sees."""
    unshare = [system_tool("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("needs leave to make user and mount namespaces")
    return [*unshare, "sh", "-c", f'{script} && exec "$@"', "sh"]


def samples():
    """The folder of streams and manifests made by others, which is not part of the repository."""
    folder = os.environ.get("VIDEO_SAMPLES")
    if not folder:
        pytest.skip("needs VIDEO_SAMPLES to name a folder of sample streams")
    return Path(folder).resolve()
