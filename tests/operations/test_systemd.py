"""The units, and the daemon's side of systemd's protocols."""

import os
import re
import socket
import subprocess

import pytest

from tests.support.mesh import Mesh, reload, reserved_port
from tests.support.node import PATIENCE, Node, crowd, fetch, reelmesh, until
from tests.support.origin import Gate, noise
from tests.support.streams import stream
from tests.support.tools import system_tool
from tests.support.transrating import LADDER, added_segments, transcode


@pytest.fixture
def units(tmp_path):
    assert reelmesh("init", tmp_path / "etc", "--origin", "http://127.0.0.1:9").returncode == 0
    return tmp_path / "etc" / "systemd"


def analyze(*arguments):
    return subprocess.run([system_tool("systemd-analyze"), *arguments], capture_output=True, text=True)


def test_init_writes_what_a_node_needs_and_overwrites_nothing(tmp_path):
    folder = tmp_path / "etc"
    done = reelmesh("init", folder, "--origin", 'http://origin.test/a"b', "--listen", "[::]:80")
    assert f"systemctl enable --now {folder}/systemd/reelmesh.socket" in done.stdout
    assert "ListenStream=[::]:80" in (folder / "systemd/reelmesh.socket").read_text()
    assert f"serve --config {folder}/node.toml" in (folder / "systemd/reelmesh.service").read_text()
    assert (folder / "cluster.secret").stat().st_mode & 0o077 == 0
    checked = reelmesh("check", "--config", folder / "node.toml", "--cache-dir", tmp_path / "cache")
    assert "/ from http://origin.test/a%22b" in checked.stdout

    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    assert "wrote" not in reelmesh("init", folder, "--origin", "http://other.test").stdout
    assert {path: path.read_bytes() for path in before} == before

    refused = reelmesh("init", tmp_path / "100% mine", "--origin", "http://origin.test")
    assert (refused.returncode, (tmp_path / "100% mine").exists()) == (2, False)


def test_the_example_settings_hold_with_every_comment_taken_in(units):
    config = units.with_name("node.toml")
    config.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", config.read_text()))
    config.with_name("signing.keys").write_text("a key that is long enough")
    checked = reelmesh("check", "--config", config, "--cache-dir", units / "cache")
    assert (checked.returncode, checked.stderr) == (0, "")


def test_the_units_are_valid_and_hardened(units):
    verified = analyze("verify", *units.iterdir())
    assert (verified.returncode, verified.stderr) == (0, "")
    for service in units.glob("*.service"):
        scored = analyze("security", "--offline=true", "--threshold=20", service)
        assert scored.returncode == 0, scored.stdout


def test_the_node_tells_systemd_of_each_stage_and_feeds_the_watchdog(origin, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(PATIENCE)
        env = {"NOTIFY_SOCKET": f"@{systemd.getsockname()[1:].decode()}", "WATCHDOG_USEC": "1500000"}

        def next_news():
            return until(lambda: (said := systemd.recv(4096).decode()) != "WATCHDOG=1" and said)

        with Node(tmp_path, origin.url, env=env) as node:
            assert next_news() == "READY=1\nSTATUS=serving"
            assert systemd.recv(4096) == b"WATCHDOG=1"
            reload(node)
            assert next_news().startswith("RELOADING=1\nMONOTONIC_USEC=")
            assert next_news() == "READY=1\nSTATUS=serving; reloaded"
        assert next_news() == "STOPPING=1"


def test_the_first_viewer_starts_the_node_through_a_passed_socket(origin, tmp_path):
    body, url = origin.put("/1.ts", b"x"), f"http://127.0.0.1:{(port := reserved_port())}"
    activate = [system_tool("systemd-socket-activate"), "--listen", f"127.0.0.1:{port}", "--fdname=viewers"]
    node = Node(tmp_path, origin.url, prefix=activate)
    node.launch()
    try:
        node.wait_for_log("Listening on")
        assert fetch(url, "/1.ts").body == body
        assert node.wait_until_ready().url == url
    finally:
        node.stop()


def test_a_restart_behind_a_held_socket_refuses_no_connection(origin, tmp_path):
    body = origin.put("/1.ts", noise(100_000))
    with socket.create_server(("127.0.0.1", 0)) as held:
        node = Node(tmp_path, origin.url, args=["--workers", "2"], passed_socket=held)
        restarted = []

        def watch():
            while not restarted:
                assert fetch(f"http://127.0.0.1:{held.getsockname()[1]}", "/1.ts").body == body

        with node, crowd(watch, watch) as viewers:
            try:
                node.workers(1)
                node.restart()
            finally:
                restarted.append(True)
            for viewer in viewers:
                viewer.result()
    assert len(origin.seen("/1.ts")) == 1


def test_sigterm_lets_an_answer_finish_and_says_not_ready(origin, tmp_path):
    gate = Gate()
    body = origin.put("/1.ts", noise(100_000), gate=gate, gate_at=1)
    with Node(tmp_path, origin.url) as node, node.open("/1.ts") as answer:
        node.process.terminate()
        node.wait_for_log("stopping")
        assert [fetch(node.admin, path).status for path in ("/readyz", "/healthz")] == [503, 200]
        gate.open()
        assert answer.read() == body


def test_the_secret_and_the_directories_come_from_systemds_variables(origin, tmp_path):
    mesh = Mesh(tmp_path, origin.url, "ab")
    config = mesh.a.config_file
    config.write_text(config.read_text().replace('secret_file = "cluster.secret"', ""))
    mesh.a.env |= {"CREDENTIALS_DIRECTORY": str(mesh.a.folder), "STATE_DIRECTORY": str(tmp_path / "state")}
    origin.put("/1.ts", b"x")
    with mesh:
        mesh.a.get("/1.ts")
    assert (tmp_path / "state" / "demand.json").exists()


def test_a_node_without_privileges_serves_and_transrates(origin, tmp_path, tmp_path_factory):
    origin.mount("/v/", stream(tmp_path_factory, "hls-ts").folder)
    # A user namespace with no mapping for root: no capability is left, but the checkout stays readable.
    nobody = [system_tool("unshare"), "--map-user=65534", "--map-group=65534", "setpriv", "--no-new-privs"]
    with Node(tmp_path, origin.url, transcode(more=LADDER), prefix=nobody * (os.geteuid() == 0)) as node:
        with open(f"/proc/{node.process.pid}/status") as status:
            assert "CapEff:\t0000000000000000" in status.read()
        assert node.get(added_segments(node)[1]).source.endswith("transrate")


def test_messages_for_the_journal_carry_a_priority_and_no_time(origin, tmp_path):
    as_journal = 'export JOURNAL_STREAM=$(stat -L -c %d:%i /dev/stderr); exec "$@"'
    with Node(tmp_path, origin.url, prefix=["sh", "-c", as_journal, "sh"]) as node:
        assert node.log[0].startswith("<6>viewers at ")
