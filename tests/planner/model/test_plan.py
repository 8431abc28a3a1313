import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planner.model.files import InputError
from planner.model.plan import MAX_PLAN_BYTES, Plan, parse_plan, read_plan, share_of, write_plan


def test_unknown_keys_survive(tmp_path):
    document = {"format": 1, "placement": {"a": {"/v/": 0.5}}, "note": ["é"], "objective": "mine"}
    plan = parse_plan(json.dumps(document).encode("utf-16"), "p", placement_only=True)
    write_plan(plan, tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_bytes()) == document
    assert [path.name for path in tmp_path.iterdir()] == ["plan.json"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "expected a JSON object"),
        ('{"placement": {}}', '"format" is missing'),
        ('{"format": 2}', "format 2 is not known"),
        ('{"format": 1}', "placement: expected an object"),
        (
            '{"format": 1, "placement": {"a": {"/v/": 1.5}}}',
            r"placement\['a'\]\['/v/'\]: 1.5 is not a fraction",
        ),
        ('{"format": 1, "placement": {"a": {"/v/": true}}}', "not a fraction"),
        ('{"format": 1, "placement": {}, "routing": {"flows": [{}], "splits": []}}', r"routing.flows\[0\]"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"p.json: .*{message}"):
        parse_plan(text.encode(), "p.json")


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "p").open("wb") as file:
        file.truncate(MAX_PLAN_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_plan(tmp_path / "p")


def test_a_write_that_fails_says_why(tmp_path):
    with pytest.raises(InputError, match="cannot write: No such file"):
        write_plan(Plan(placement={}), tmp_path / "missing" / "p")


@given(st.lists(st.integers(0, 20), min_size=1, max_size=6))
def test_shares_cover_the_circle_as_evenly_as_can_be(twentieths):
    placement = {f"n{index}": {"/v/": part / 20} for index, part in enumerate(twentieths)}
    points, holders = (np.arange(20) + 0.5) / 20, np.zeros(20)
    for node, part in zip(placement, twentieths, strict=True):
        share = share_of(placement, node, "/v/")
        assert share == share_of(dict(reversed(placement.items())), node, "/v/")
        inside = sum(((start <= points) & (points < end) for start, end in share), np.zeros(20))
        assert inside.sum() == part
        holders += inside
    assert holders.max() - holders.min() <= 1
