import subprocess
import sys

import pytest

from planner.model.files import InputError
from proxy.config import load_settings
from tests.support.node import reelmesh
from tests.support.tools import ROOT

ORIGIN = '[[origin]]\nurl = "http://origin.test"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "node.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "node.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_as_people_save_it(load, tmp_path, encoding):
    text = f'Admin-Listen = 9999\n{ORIGIN}[Cache]\nSize = "1.5 gb"\ndir = "café"\n[log]\nformat = "JSON"\n'
    settings = load(text.replace("\n", "\r\n"), encoding)
    assert (settings.cache.size, settings.cache.dir) == (1_500_000_000, tmp_path / "café")
    assert (settings.admin_listen.text, settings.log.format) == ("127.0.0.1:9999", "json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[cache]\nszie = "1GB"', "node.toml:4: cache.szie: unknown setting; did you mean size?"),
        ('[cache]\nsize = "lots"', "node.toml:4: cache.size: "),
        ("[cache]\nsize = 10", "10 bytes hold no video"),
        ("retries = 99", "node.toml:3: origin[1].retries: "),
        ('prefix = "live"', "not a percent-encoded directory"),
        ('fallbacks = ["ftp://origin.test"]', "is not a URL"),
        ('fallbacks = ["http://me:pass@origin.test"]', "may not hold a password"),
        ('headers = { A = "1\\r\\nB: 2" }', "one line of ASCII"),
        (ORIGIN, "same host and prefix as origin[1]"),
        ('[cluster]\ntopology = "t"\nselection = "best"', "is not one of linkshare"),
        ("[cache", "node.toml:3"),
    ],
)
def test_a_fault_is_named_with_its_place(load, text, message):
    with pytest.raises(InputError) as refusal:
        load(ORIGIN + text + "\n")
    assert message in str(refusal.value)


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path):
    (tmp_path / "node.toml").write_text(f'{ORIGIN}[cache]\nsize = "1GB"\ndir = "cache"')

    def check(*flags, **variables):
        return reelmesh("check", "--config", tmp_path / "node.toml", *flags, env=variables)

    assert "Cache of 1GB" in check().stdout
    assert "Cache of 2GB" in check(REELMESH_CACHE_SIZE="2GB").stdout
    assert "Cache of 3GB" in check("--cache-size", "3GB", REELMESH_CACHE_SIZE="2GB").stdout
    refused = check(REELMESH_CACHE_SIZE="big")
    assert refused.returncode == 2 and refused.stderr.startswith("reelmesh: REELMESH_CACHE_SIZE: ")
    assert not (tmp_path / "cache").exists()


def test_the_reference_pages_match_the_declarations(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs/generate.py", tmp_path], check=True)
    for name in ("settings.md", "metrics.md"):
        assert (tmp_path / name).read_text() == (ROOT / "docs" / name).read_text(), "run `make docs`"
