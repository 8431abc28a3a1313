"""SIGHUP."""

import http.client
import ssl
from contextlib import closing

import pytest
import trustme

from tests.support.mesh import reload
from tests.support.node import Node, until
from tests.support.origin import Gate, Origin, noise


def config_for(origin, more=""):
    return f'{more}\n[[origin]]\nurl = "{origin.url}"\n'


def test_new_settings_apply_without_dropping_a_stream(origin, tmp_path):
    gate = Gate()
    body = origin.put("/1.ts", noise(100_000), gate=gate, gate_at=1)
    with Origin() as other, Node(tmp_path, config=config_for(origin)) as node, node.open("/1.ts") as answer:
        other.put("/1.ts", b"from the other")
        node.config_file.write_text(config_for(other, 'workers = 3\ncache.size = "1GB"'))
        assert reload(node) == "reloaded; these changes need a restart: workers, cache.size"
        assert node.get("/1.ts").body == b"from the other"
        assert node.status()["cache"]["limit"] == 10**10
        gate.open()
        assert answer.read() == body


def test_bad_files_change_nothing(origin, tmp_path):
    origin.put("/1.ts", b"x")
    faults = {
        "limits.rangse = 1": "node.toml:1: limits.rangse: unknown setting",
        'admin_token_file = "absent"': "absent: No such file",
        'log.access = "absent/access.log"': "access.log: No such file",
        "name = ": "node.toml",
    }
    with Node(tmp_path, config=config_for(origin)) as node:
        for fault, cause in faults.items():
            node.config_file.write_text(f'{fault}\n[[origin]]\nurl = "http://127.0.0.1:9"')
            said = reload(node)
            assert said.startswith("not reloaded, and nothing has changed") and cause in said
            assert node.get("/1.ts").status == 200


@pytest.mark.parametrize("workers", ["1", "2"])
def test_viewers_speak_tls_and_a_new_certificate_needs_no_restart(origin, tmp_path, workers):
    def issue():
        authority, trust = trustme.CA(), ssl.create_default_context()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "edge.pem")
        authority.configure_trust(trust)
        return trust

    def connect(trust):
        return closing(http.client.HTTPSConnection(address, context=trust))

    def get(connection):
        connection.request("GET", "/1.ts")
        return connection.getresponse().read()

    body, old = origin.put("/1.ts", noise(3_000_000)), issue()
    config = 'tls = { certificate = "edge.pem", listen = 0 }'
    with Node(tmp_path, origin.url, config, ["--workers", workers]) as node:
        address = node.wait_for_log(r"with TLS at https://(\S+)")[1]
        with connect(old) as earlier:
            assert [get(earlier), get(earlier)] == [body, body]
            new = issue()
            reload(node)
            assert get(earlier) == body
        until(lambda: len(node.status()["workers"]) == int(workers))
        for _ in range(6):
            with connect(new) as later:
                assert get(later) == body
