import csv
import json

import pytest
from typer.testing import CliRunner

from planner.model.files import InputError
from planner.simulation.cli import simulate_app

SMALL = "--videos 20 --viewers 150 --segments 2 --jobs 1"
APART = """
node = [{name = "a", storage = "9MB"}, {name = "b", storage = "9MB"}, {name = "o", origin = true}]
link = [{ends = ["a", "o"], capacity = "1Gbps"}, {ends = ["b", "o"]}]
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "apart.toml").write_text(APART)
    (tmp_path / "cut.toml").write_text(APART.replace(', {ends = ["b", "o"]}', ""))
    (tmp_path / "bare.toml").write_text('node = [{name = "a", url = "http://127.0.0.1:1"}]')
    for name, placement in {
        "plan": {"a": {"/videos/0/": 1}},
        "alien": {"a": {"/x/": 1}},
        "z": {"z": {}},
    }.items():
        (tmp_path / f"{name}.json").write_text(json.dumps({"format": 1, "placement": placement}))
    entry = {"method": "GET", "target": "/v/1.ts", "status": 200, "bytes": 1000}
    for name, time in (("a", 1.8e9), ("b", 1.8e9 + 60)):
        (tmp_path / f"{name}.log").write_text(json.dumps(entry | {"time": time}))


def simulate(words):
    result = CliRunner().invoke(simulate_app, words.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def results(words):
    return json.loads(simulate(f"{words} --format json"))["results"]


def test_the_usual_set_ups_are_compared_and_drawn(tmp_path):
    names = [line.split()[0] for line in simulate(f"{SMALL} --plot out.svg").splitlines()]
    assert names == ["set-up", "independent", "sharded", "peers", "local-greedy", "plan", "transrating"]
    assert "Backhaul cost per byte sent" in (tmp_path / "out.svg").read_text()


def test_set_ups_that_cannot_run_are_left_out_of_the_usual_ones():
    rows = results(f"{SMALL} --topology apart.toml --warm-up 0")
    assert [row["setup"] for row in rows] == ["independent", "peers", "local-greedy", "transrating"]
    assert rows[0]["origin_bytes"] == rows[1]["origin_bytes"]


def test_more_storage_means_fewer_origin_bytes():
    text = simulate(f"{SMALL} --setup peers --sweep storage=50%,5%,10.8MB --format csv --plot out.png")
    rows = list(csv.DictReader(text.splitlines()))
    assert [int(row["storage"]) for row in rows] == [5_400_000, 10_800_000, 54_000_000]
    assert int(rows[0]["origin_bytes"]) > int(rows[1]["origin_bytes"]) > int(rows[2]["origin_bytes"])


def test_cpu_and_load_are_swept():
    none, some = results(f"{SMALL} --setup transrating --sweep cpu=0,1")
    assert none["transrated"] == 0 < some["transrated"]
    calm, busy = results(f"{SMALL} --topology apart.toml --setup peers --sweep load=0.1,10")
    assert busy["peak_utilization"] > 3 * calm["peak_utilization"]


def test_a_given_plan_is_followed():
    (row,) = results(f"{SMALL} --videos 1 --storage 100% --setup plan --plan plan.json --warm-up 0")
    assert row["origin_bytes"] == 0


def test_each_nodes_log_is_replayed_there():
    rows = results("--log a=a.log --log b=b.log --storage 1MB --warm-up 0 --setup independent,peers --jobs 1")
    assert [(row["origin_bytes"], row["peer_bytes"]) for row in rows] == [(2000, 0), (1000, 1000)]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_processes_and_dask_give_the_same_results():
    distributed = pytest.importorskip("distributed")
    words = f"{SMALL} --setup random,local-greedy+transrating"
    alone = results(words)
    assert results(f"{words} --jobs 2") == alone
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        dashboard_address=None,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert results(f"{words} --scheduler {cluster.scheduler_address}") == alone


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("--setup lfu", "--setup: 'lfu' is not a set-up: choose from independent"),
        ("--setup nearest+random", "rule each other out"),
        ("--setup sharded+plan", "need peers"),
        ("--setup plan --warm-up 0", "give --plan"),
        ("--setup sharded --topology apart.toml", "'a' has none to 'b'"),
        ("--topology cut.toml", "cut.toml: no path leads from an origin to 'b'"),
        ("--topology bare.toml", "bare.toml: no node has any storage"),
        ("--topology none.toml", "none.toml: No such file"),
        ("--zipf nan", "--zipf: 'nan' is not a number"),
        ("--arrivals 0", "--arrivals"),
        ("--warm-up 1", "--warm-up"),
        ("--storage 0%", "leaves no room"),
        ("--rungs 1,fast", "--rungs: 'fast' is not a rate"),
        ("--half-life 0", "--half-life"),
        ("--sweep size=1,2", "--sweep: 'size=1,2' is not such as"),
        ("--viewers 999999999", "limit of 20,000,000 requests"),
        ("--videos 999999999", "limit of 5,000,000"),
        ("--plot out.gif", "must end in .png"),
        ("--plot none/out.png", "there is no directory"),
        ("--plan alien.json", "alien.json: places none of the simulated videos"),
        ("--plan z.json", "z.json: the topology has no node 'z'"),
        ("--log z=a.log", "no cache 'z'"),
        ("--log a.log --zipf 1", "--zipf is for a synthetic workload"),
        ("--seed 2 experiment srs", "--seed has no effect"),
    ],
)
def test_bad_input_is_refused_by_name(words, error):
    with pytest.raises(InputError, match=error):
        simulate(words)


def test_an_experiment_prints_claims_and_draws_them(tmp_path):
    printed = json.loads(simulate("experiment cooperation --quick --format json --plot out.svg"))
    assert (printed["format"], printed["claims"][0]["paper"]) == (1, "216.92")
    assert "nodes that cooperate" in (tmp_path / "out.svg").read_text()
