"""The wheel, away from the checkout."""

import subprocess
import sys
import zipfile

from tests.support.node import environment
from tests.support.tools import ROOT


def test_the_wheel_has_the_pages_and_init_finds_its_files(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert {"proxy/admin/page/index.html", "proxy/demo/page/index.html"} <= set(wheel.namelist())
    init = [sys.executable, "-m", "proxy", "init", tmp_path / "etc", "--origin", "http://127.0.0.1:9"]
    subprocess.run(init, cwd=tmp_path / "site", env=environment(), check=True, capture_output=True)
    written = {str(path.relative_to(tmp_path / "etc")) for path in (tmp_path / "etc").rglob("*.*")}
    assert {"node.toml", "systemd/reelmesh.service", "grafana/reelmesh.json"} <= written
