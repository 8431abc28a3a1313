import contextlib

import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planner.model.demand import Demand, demand_from, read_demand, read_requests
from planner.model.files import InputError
from planner.model.table import CsvTable
from planner.model.topology import Node, Topology

HEADER = "node,video,size,requests\n"
CLEAN = HEADER + "b,/é/,2500000,1.5\na,/x/,10,2\na,/x/,10,1\n"


def contents(demand):
    return demand.nodes, demand.videos, demand.sizes.tolist(), demand.requests.toarray().tolist()


EXPECTED = ["a", "b"], ["/x/", "/é/"], [10, 2.5e6], [[3, 0], [0, 1.5]]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace("1.5", "1,5").replace("2500000", "2.500.000").encode(),
        ("sep=;\nDemand, October;;;\n\n" + CLEAN.replace(",", ";") + ";;;\n\n").encode(),
        CLEAN.replace(",", " , ").replace("node", "Node").encode(),
        CLEAN.replace("2500000", '"2,500,000"').replace("a,/x/", '"a", "/x/"').encode(),
        CLEAN.replace("2500000", "2.5 MB").replace("\n", ",,\n").encode(),
        CLEAN.replace("2500000", "2\u202f500\u202f000").rstrip().encode(),
        'requests,note,size,video,node\n1.5,,2.5E+06,/é/,b\n3,"two\nlines",10,/x/,a'.encode(),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, data):
    (tmp_path / "d.csv").write_bytes(data)
    assert contents(read_demand(tmp_path / "d.csv")) == EXPECTED


def test_parquet(tmp_path):
    nodes = pa.DictionaryArray.from_arrays([2, 1], ["unused", "a", "b"])
    columns = {"Node": nodes, "video": ["/é/", "/x/"], "size": [2_500_000, 10], "requests": [1.5, 3]}
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "d", row_group_size=1)
    assert contents(read_demand(tmp_path / "d")) == EXPECTED
    pyarrow.parquet.write_table(pa.table(columns | {"requests": [1, None]}), tmp_path / "d")
    with pytest.raises(InputError, match="d: row 2: requests is missing"):
        read_demand(tmp_path / "d")


def test_rates_take_units(tmp_path):
    (tmp_path / "r.csv").write_text("node,video,rate\na,/x/,1.5Mbps\na,/x/,20\n")
    assert read_requests(tmp_path / "r.csv").rates.toarray().tolist() == [[1_500_020]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ":1: the column node is missing"),
        ("title\nnode,video,requests\na,/x/,1", ":2: the column size is missing"),
        (HEADER, ": has no rows"),
        (HEADER + "a,/x/,1,1\n\na,/y/,1,-2\n", ":4: requests -2 is negative"),
        (HEADER + "a,/x/,-1GB,1\n", ":2: size -1e.09 is negative"),
        (HEADER + "a,/x/,1,\n", ":2: requests is missing"),
        (HEADER + "a,/x/,1\n", ":2: requests is missing"),
        (HEADER + ",/x/,1,1\n", ":2: node is missing"),
        (HEADER + "a,/x/,1,many\n", ":2: requests: 'many' is not a number"),
        (HEADER + "a,/x/,1,inf\n", ":2: requests inf is more than the limit"),
        (HEADER + "a,/x/,1.5,1\n", ":2: size 1.5 is not a whole number"),
        (HEADER + "a,/x/,1,1,5\n", ":2: 5 cells under 4 headings"),
        (HEADER + 'a,/x/,"1,234",1\n', ":2: size: '1,234' may be a decimal or thousands"),
        ("node;video;size;requests\na;/x/;1;1.234", ":2: requests: '1.234' may be a decimal or thousands"),
        (HEADER + "a,/x/,1,1\nb,/x/,2,1\n", r":3: '/x/' has two sizes: 2 here and 1 at .*d.csv:2"),
        ("PAR1 and no more", ": not valid Parquet"),
        ("PK\x03\x04", ": a workbook"),
    ],
)
def test_refusals_name_the_row(tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(InputError, match=f"d.csv{message}"):
        read_demand(tmp_path / "d.csv")


def test_nodes_are_matched_to_the_topology(tmp_path):
    (tmp_path / "d.csv").write_text(CLEAN)
    demand = read_demand(tmp_path / "d.csv")
    assert demand.nodes_in(Topology([Node("A"), Node("b")])) == ["A", "b"]
    with pytest.raises(InputError, match=r"d\.csv:3: the topology has no node 'a'"):
        demand.nodes_in(Topology([Node("b")]))
    with pytest.raises(InputError, match=r"d\.csv:2: 'b' is an origin"):
        demand.nodes_in(Topology([Node("a"), Node("b", origin=True)]))


@given(st.text("='+-@\",;a/é", min_size=1))
def test_any_name_survives_a_table(name):
    assert Demand.from_rows([(name, name, 1, 1)]).videos == [name]


@given(st.text('a1.,;"\n -\0', max_size=30))
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(InputError):
        demand = demand_from(CsvTable(f"{HEADER}a,b,1,1\n{text}", "t", HEADER.strip().split(",")))
        assert demand.requests.sum() >= 1
