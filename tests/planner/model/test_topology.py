import json
import math
import subprocess
import sys

import networkx as nx
import pytest
import topohub

from planner.model.demand import Demand
from planner.model.files import InputError
from planner.model.graph_file import GraphDefaults, read_any_topology
from planner.model.topology import Link, Node, Topology, read_topology
from planner.placement import place
from planner.routing import route

AB = '[[node]]\nname = "a"\nstorage = "1kB"\n[[node]]\nname = "b"\nurl = "http://127.0.0.1:1/"\n'


def read(tmp_path, text, name="t.toml", encoding="utf-8", **defaults):
    (tmp_path / name).write_text(text, encoding)
    return read_any_topology(tmp_path / name, GraphDefaults(**defaults))


def test_without_links_all_are_joined_and_an_origin_is_added(tmp_path):
    topology = read(tmp_path, AB)
    assert topology.caches == (Node("a", storage=1000), Node("b", url="http://127.0.0.1:1"))
    assert (topology.cost("a", "b"), topology.origin_cost("b"), topology.capacity("a", "b")) == (
        1,
        10,
        math.inf,
    )


def test_paths_avoid_origins_and_break_ties_by_hops_then_name():
    costs = {"ao": 0, "oz": 0, "ac": 1, "cz": 1, "ab": 1, "bz": 1, "ad": 1, "de": 0, "ez": 1}
    nodes = [Node(name, origin=name == "o") for name in "zedcbaox"]
    topology = Topology(nodes, [Link(tuple(ends), cost=cost) for ends, cost in costs.items()])
    assert (topology.path("a", "z"), topology.cost("a", "z")) == (("a", "b", "z"), 2)
    assert (topology.path("o", "b"), topology.path("a", "a")) == (("o", "a", "b"), ("a",))
    assert (topology.path("x", "a"), topology.cost("x", "a"), topology.capacity("x", "a")) == (
        None,
        math.inf,
        0,
    )


def test_the_fingerprint_follows_the_meaning(tmp_path):
    respelled = (
        '[[Node]]\r\nURL = "http://127.0.0.1:1"\r\nname = "b"\r\n[[Node]]\r\nName = "a"\r\nstorage = 1000'
    )
    assert read(tmp_path, respelled, encoding="utf-16").fingerprint == read(tmp_path, AB).fingerprint
    assert read(tmp_path, AB.replace("1kB", "2kB")).fingerprint != read(tmp_path, AB).fingerprint


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("storge = 1", r":7: node\[2\].storge: unknown key; did you mean storage"),
        ("storage = -1", r":7: node\[2\].storage: -1 is not a size"),
        ('origin = "yes"', "not true or false"),
        ('parent = "b"', "its own ancestor"),
        ('parent = "c"', "'c' is not a cache"),
        ('interfaces = { c = "eth0" }', "no link leads to 'c'"),
        ('prefix = "10.0.0.1/8"', "host bits"),
        ('prefix = "fe80::%x;y/64"', "has a zone"),
        ('[[node]]\nname = "a"', r":8: node\[3\].name: 'a' is listed twice"),
        ('[[node]]\nname = "origin"', "add origin = true"),
        ("[[node]]\nstorage = 1", "name is missing"),
        ('[[node]]\nname = "c"\nurl = "http://c:port"', r"node\[3\].url"),
        ('[[link]]\nends = ["a", "c"]', r":8: link\[1\].ends: no node is named 'c'"),
        ('[[link]]\nends = ["a", "a"]', "to itself"),
        ('[[link]]\nends = ["a", "b"]\n[[link]]\nends = ["b", "a"]', "already joined"),
        ('[[link]]\nends = ["a", "b"]\ncost = nan', "not a cost"),
        ('[[link]]\nends = ["a", "b"]\ncapacity = 0', "more than zero"),
        ('[link]\nends = ["a", "b"]', r"as a \[\[link\]\] table"),
    ],
)
def test_refusals(tmp_path, more, message):
    (tmp_path / "t.toml").write_text(AB + more)
    with pytest.raises(InputError, match=message):
        read_topology(tmp_path / "t.toml")


def test_what_the_daemon_imports_loads_no_solver():
    code = "import sys; from planner.model import topology, plan, access_log; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "scipy", "networkx", "pyarrow"} & set(loaded.split())


def test_the_graph_formats_agree(tmp_path):
    graph = nx.MultiGraph()
    graph.add_nodes_from([("x", {"storage": "2kB"}), "y", ("o", {"origin": 1})])
    graph.add_edges_from([("x", "y", {"LinkSpeedRaw": 5.0}), ("x", "y", {"cost": 3}), ("o", "x"), ("y", "y")])
    texts = {
        "g.graphml": "\n".join(nx.generate_graphml(graph)),
        "g.GML": "\n".join(nx.generate_gml(graph)).replace("multigraph 1", ""),
        "g.json": json.dumps(nx.node_link_data(graph, edges="links")),
    }
    for name, text in texts.items():
        topology = read(tmp_path, text, name, storage=7, capacity=10)
        assert [(node.name, node.storage) for node in topology.caches] == [("x", 2000), ("y", 7)]
        assert (topology.capacity("x", "y"), topology.origin_cost("y")) == (15, 2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.json", "[]", "not a valid graph"),
        ("g.json", '{"nodes": []}', "'links' is missing"),
        ("g.json", '{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', "ends at 2"),
        ("g.json", '{"nodes": [{"id": 1, "storage": -1}], "links": []}', "node '1': storage: -1"),
        ("g.gml", "graph [ node [", "not a valid graph"),
        ("g.gml", "graph [ node [ id 1 ] ]", "has no links"),
        ("g.graphml", "<graphml", "not a valid graph"),
        ("g.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
    ],
)
def test_bad_graphs(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(tmp_path, text, name)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(("key", "origin"), [("topozoo/Abilene", "Chicago"), ("sndlib/polska", "Warsaw")])
def test_real_networks_are_planned(tmp_path, key, origin):
    options = {
        "storage": 12,
        "capacity": 1e3,
        "cost_attribute": "dist",
        "origins_at": [origin],
        "origin_cost": 2e3,
    }
    topology = read(tmp_path, json.dumps(topohub.get(key)), "g.json", **options)
    demand = Demand.from_rows(
        (node.name, f"/{v}/", 1, 99 / v) for node in topology.caches for v in range(1, 99)
    )
    plan = place(topology, demand, "local-greedy")
    assert plan.gap < 0.2
    assert 0 < route(topology, plan.placement, demand.spread_over(60), omega=0.2).gap < 0.2
