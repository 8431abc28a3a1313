"""The alert rules and the dashboard, against Prometheus and a cluster that follows a plan."""

import json
import re
import shutil
import subprocess
from contextlib import suppress
from urllib.parse import urlencode

import pytest

from bench.servers import server
from tests.support.mesh import PATIENT, Mesh, reserved_port
from tests.support.node import fetch, reelmesh, until
from tests.support.streams import stream
from tests.support.tools import ROOT, system_tool
from tests.support.transrating import LADDER, added_segments, transcode

CONF = ROOT / "conf"
LINKS = "".join(
    f'[[link]]\nends = ["{a}", "{b}"]\ncapacity = "100Mbps"\ncost = {cost}\n'
    for a, b, cost in [("a", "b", 1), ("a", "origin", 10), ("b", "origin", 10)]
)


def promtool(*arguments, stdin=None):
    done = subprocess.run([system_tool("promtool"), *arguments], input=stdin, capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


def test_the_configuration_is_valid_and_each_alert_has_a_passing_case():
    promtool("check", "config", CONF / "prometheus/prometheus.yml")
    promtool("test", "rules", CONF / "prometheus/alerts.test.yml")
    rules, cases = ((CONF / "prometheus" / name).read_text() for name in ("alerts.yml", "alerts.test.yml"))
    assert set(re.findall(r"alert: (\w+)", rules)) == set(re.findall(r"alertname: (\w+)", cases))


@pytest.fixture
def mesh(origin, tmp_path):
    keys = dict.fromkeys("ab", 'storage = "200kB"')
    links = '[[node]]\nname = "origin"\norigin = true\n' + LINKS
    with Mesh(tmp_path, origin.url, "ab", PATIENT, transcode(more=LADDER), links, keys) as mesh:
        yield mesh


def close_the_loop(mesh, origin, folder):
    """Each node's viewers have a favourite, and there is room for one video at each."""
    for name, node in mesh.nodes.items():
        for video, views in {f"/{name}/": 5, "/rare/": 1}.items():
            for path in [f"{video}index.m3u8", *origin.put_video(video)] * views:
                node.get(path)
    nodes = [word for node in mesh for word in ("--admin", node.admin)]
    inputs = ("--topology", "a/topology.toml", "--demand", "demand.csv")
    for command in (
        ("collect", *nodes, "--out", "demand.csv"),
        ("place", *inputs, "--out", "plan.json"),
        ("route", *inputs, "--placement", "plan.json", "--out", "routed.json"),
        ("apply", "--plan", "routed.json", *nodes),
    ):
        done = reelmesh("plan", *command, cwd=folder)
        assert done.returncode == 0, done.stderr
    assert json.loads((folder / "routed.json").read_text())["placement"] == {"a": {"/a/": 1}, "b": {"/b/": 1}}
    for node in mesh:
        until(lambda node=node: node.metric("plan_share_videos", state="held") == 1, "the plan to be met")


def test_every_panel_and_every_alerts_metric_has_data(mesh, origin, tmp_path, tmp_path_factory):
    close_the_loop(mesh, origin, tmp_path)
    origin.mount("/v/", stream(tmp_path_factory, "hls-ts").folder)
    assert "transrate" in mesh.a.get(added_segments(mesh.a)[1]).source

    folder, port = shutil.copytree(CONF / "prometheus", tmp_path / "prometheus"), reserved_port()
    config = folder / "prometheus.yml"
    targets = json.dumps([node.admin.removeprefix("http://") for node in mesh])
    config.write_text(config.read_text().replace('["127.0.0.1:9180"]', targets).replace("15s", "300ms"))
    command = [system_tool("prometheus"), f"--config.file={config}", f"--storage.tsdb.path={folder}/data"]
    panels = json.loads((CONF / "grafana/reelmesh.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel.get("targets", ())]
    queries += re.findall(r"(?<!:)reelmesh_\w+", (folder / "alerts.yml").read_text())

    def has_data(query):
        query = query.replace("$__rate_interval", "1m").replace("$node", ".*")
        with suppress(ValueError):  # Prometheus is still starting.
            answer = json.loads(fetch(prometheus.url, f"/api/v1/query?{urlencode({'query': query})}").body)
            assert answer["status"] == "success", (query, answer)
            return any(series["value"][1] != "NaN" for series in answer["data"]["result"])

    def watch():
        for node in mesh:
            node.get("/a/0.ts", {"CMCD-Status": "bs"})

    with server([*command, f"--web.listen-address=127.0.0.1:{port}"], port, folder) as prometheus:
        for query in queries:
            until(lambda query=query: watch() or has_data(query), query)
    assert len(queries) > 30 and mesh.a.metric("buffer_starvations_total") > 0
    promtool("check", "metrics", stdin=fetch(mesh.a.admin, "/metrics").body)
