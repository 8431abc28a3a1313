import csv
import io
import json

import lxml.html
import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from planner.cli import NodeError, plan_commands
from planner.model.files import InputError
from tests.support.tools import ROOT

TOPOLOGY, DEMAND = (ROOT / "conf/planning" / name for name in ("topology.toml", "demand.csv"))


class Nodes:
    """Each admin URL is a node's name. Those in `refusing` fail, for (name, dry_run)."""

    def __init__(self, *refusing):
        self.refusing, self.sent = refusing, []

    def demand(self, admin_url):
        if admin_url in self.refusing:
            raise NodeError(f"{admin_url}: unreachable")
        return f"node,video,size,requests\n{admin_url},/v/,100,2\n".encode()

    def send_plan(self, admin_url, plan, dry_run):
        if (admin_url, dry_run) in self.refusing:
            raise NodeError(f"{admin_url}: refused")
        self.sent.append((admin_url, dry_run))
        videos = len(json.loads(plan)["placement"][admin_url])
        return {
            "node": admin_url,
            "videos": videos,
            "add_bytes": 2000,
            "drop_bytes": 0,
            "keep_bytes": 5,
            "unknown_videos": 0,
        }

    def serve_metrics(self, address, render):
        self.render = render


def run(*words, nodes=None, status=0):
    result = CliRunner().invoke(plan_commands(nodes or Nodes()), map(str, words), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def samples(text):
    families = text_string_to_metric_families(text)
    return {(sample.name, *sample.labels.values()): sample.value for f in families for sample in f.samples}


@pytest.fixture(scope="module")
def routed(tmp_path_factory):
    plan = tmp_path_factory.mktemp("plan") / "plan.json"
    assert (
        "by srs"
        in run("place", "--topology", TOPOLOGY, "--demand", DEMAND, "--method", "srs", "--out", plan).stdout
    )
    before = json.loads(plan.read_text()) | {"note": "mine"}
    plan.write_text(json.dumps(before))
    run(
        "route",
        "--topology",
        TOPOLOGY,
        "--placement",
        plan,
        "--demand",
        DEMAND,
        "--objective",
        "cost",
        "--out",
        plan,
    )
    assert json.loads(plan.read_text()) == before | {"routing": json.loads(plan.read_text())["routing"]}
    return plan


def test_the_baseline_reports_overloads_and_the_others_refuse(routed, tmp_path):
    words = (
        "route",
        "--topology",
        TOPOLOGY,
        "--placement",
        routed,
        "--demand",
        DEMAND,
        "--period",
        "1h",
        "--objective",
        "cost",
    )
    result = run(*words, "--method", "shortest-path")
    assert "is overloaded" in result.stderr
    assert json.loads(result.stdout)["routing"]["method"] == "shortest-path"
    assert "cannot carry" in run(*words, "--out", tmp_path / "out", status=3).stderr
    assert not (tmp_path / "out").exists()


def test_a_library_too_large_exits_3_and_its_advice_works(tmp_path):
    (tmp_path / "t.toml").write_text(TOPOLOGY.read_text().replace("0GB", "GB"))
    words = ("place", "--topology", tmp_path / "t.toml", "--demand", DEMAND, "--method", "srs")
    assert "too little" in run(*words, status=3).stderr
    assert json.loads(run(*words, "--cover", "8%").stdout)["cover"] == 0.08


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--out", DEMAND), "is also an input"),
        (("--out", "/no/such/plan.json"), "no such directory"),
        (("--max-move", "lots"), "--max-move: 'lots' is not a size"),
        (("--storage", "1TB"), "flags for graph files do not apply"),
    ],
)
def test_bad_flags(words, message):
    with pytest.raises(InputError, match=message):
        run("place", "--topology", TOPOLOGY, "--demand", DEMAND, *words)


def test_metrics(routed):
    plan, found = json.loads(routed.read_text()), samples(run("export", "--plan", routed).stdout)
    assert found["reelmesh_plan_value", "hits", "placement"] == plan["value"]
    assert found["reelmesh_plan_bound", "cost", "routing"] == plan["routing"]["bound"]
    assert found["reelmesh_plan_alpha_ratio",] == plan["alpha"]
    assert found["reelmesh_plan_node_bytes", "east"] == sum(map(plan["sizes"].get, plan["placement"]["east"]))
    load, split = plan["routing"]["loads"][0], plan["routing"]["splits"][0]
    assert found["reelmesh_plan_link_utilization_ratio", *load["ends"]] == load["rate"] / load["capacity"]
    assert (
        found["reelmesh_plan_split_ratio", split["destination"], split["next_hop"], split["at"]]
        == split["fraction"]
    )


def test_served_metrics_follow_the_file_and_outlive_a_bad_one(tmp_path):
    nodes, plan = Nodes(), tmp_path / "plan.json"
    plan.write_text('{"format": 1, "placement": {"a": {}}}')
    run("export", "--plan", plan, "--serve", "127.0.0.1:0", nodes=nodes)
    for text in ('{"format": 1, "placement": {"a": {"/v/": 1}}}', "{"):
        plan.write_text(text)
        assert samples(nodes.render().decode()) == {("reelmesh_plan_node_videos", "a"): 1}


@pytest.mark.parametrize("table", ["flows", "splits", "loads"])
def test_csv_has_a_row_for_each(routed, table):
    rows = list(
        csv.DictReader(
            io.StringIO(run("export", "--plan", routed, "--format", "csv", "--table", table).stdout)
        )
    )
    column = "fraction" if table == "splits" else "rate"
    assert [float(row[column]) for row in rows] == [
        row[column] for row in json.loads(routed.read_text())["routing"][table]
    ]


def test_the_report_is_whole_in_itself(routed):
    page = lxml.html.fromstring(
        run("report", "--plan", routed, "--topology", TOPOLOGY, "--demand", DEMAND).stdout
    )
    assert len(page.xpath("//svg")) == 3
    assert {"irs", "srs", "shortest-path", "north"} <= set(page.xpath("//td/text()"))
    links = page.xpath("//@*[contains(name(), 'href') or name() = 'src']")
    assert all(link.startswith(("#", "data:")) for link in links)


def test_names_stay_text(tmp_path):
    name = '=<script>$\\x{$"'
    (tmp_path / "t.toml").write_text(f"[[node]]\nname = '{name}'\nstorage = 5")
    with (tmp_path / "d.csv").open("w") as file:
        csv.writer(file).writerows([("node", "video", "size", "requests"), (name, "@v", 5, 1)])
    inputs, plan = ("--topology", tmp_path / "t.toml", "--demand", tmp_path / "d.csv"), tmp_path / "p"
    run("place", *inputs, "--out", plan)
    page = lxml.html.fromstring(run("report", "--plan", plan, *inputs).stdout)
    assert not page.xpath("//script")
    assert name in page.xpath("//td/text()")
    assert name in page.xpath("//text/text()")
    assert samples(run("export", "--plan", plan).stdout)["reelmesh_plan_node_bytes", name] == 5
    rows = list(csv.reader(io.StringIO(run("export", "--plan", plan, "--format", "csv").stdout)))
    assert rows[1] == [f"'{name}", "'@v", "1.0", "5"]


def test_collect_from_nodes_and_logs(tmp_path):
    line = '::1 - - [01/Jan/2026:00:00:00 +0000] "GET /v/1.ts HTTP/1.1" 200 50 "-" "-"\n'
    (tmp_path / "log").write_text(line + "torn\n")
    result = run("collect", "--admin", "a", "--admin", "a/", "--log", f"b={tmp_path / 'log'}")
    assert result.stdout.split() == ["node,video,size,requests", "a,/v/,100,2.0", "b,/v/,100,0.5"]
    assert "log:2: not a log line" in result.stderr
    with pytest.raises(InputError, match="'a' would be counted twice"):
        run("collect", "--admin", "a", "--log", f"a={tmp_path / 'log'}")


def test_collect_leaves_the_old_table_if_a_node_is_down(tmp_path):
    (tmp_path / "d.csv").write_text("old")
    result = run(
        "collect", "--admin", "a", "--admin", "b", "--out", tmp_path / "d.csv", nodes=Nodes("b"), status=1
    )
    assert ("b: unreachable" in result.stderr, (tmp_path / "d.csv").read_text()) == (True, "old")


@pytest.mark.parametrize(
    ("flags", "refusing", "changed", "said"),
    [
        ((), (), ["east", "west"], "applied: 4 kB to fetch"),
        (("--dry-run",), (), [], "add 2 kB, keep 5 B, drop 0 B"),
        ((), (("west", True),), [], "no node was changed"),
        ((), (("east", False),), ["west"], "1 of 2 nodes have the new plan"),
    ],
)
def test_apply(routed, flags, refusing, changed, said):
    nodes = Nodes(*refusing)
    result = run(
        "apply",
        "--plan",
        routed,
        "--admin",
        "east",
        "--admin",
        "west",
        *flags,
        nodes=nodes,
        status=len(refusing),
    )
    assert said in result.output
    assert [node for node, dry_run in nodes.sent if not dry_run] == changed
