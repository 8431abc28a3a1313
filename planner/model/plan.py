"""A plan: what each node keeps, and how traffic flows. Sizes are bytes and rates bits per second."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from planner.model.files import InputError, detect_encoding, read_bytes, write_atomically

FORMAT = 1
MAX_PLAN_BYTES = 256_000_000

Amount = Annotated[float, Meta(ge=0)]
Placement = dict[str, dict[str, float]]
"""The fraction of each video that each node keeps."""
Interval = tuple[float, float]


class Flow(Struct, frozen=True):
    """Traffic for one request along one path, which runs from the source to the requesting node."""

    node: str
    video: str
    path: Annotated[tuple[str, ...], Meta(min_length=1)]
    rate: Amount


class Split(Struct, frozen=True):
    """Of the traffic for `destination` that leaves `at`, the fraction that goes to `next_hop`."""

    at: str
    destination: str
    next_hop: str
    fraction: Amount


class Load(Struct, frozen=True):
    """The planned traffic over one direction of a link. `capacity` is None where there is no limit."""

    ends: tuple[str, str]
    rate: Amount
    capacity: Annotated[float, Meta(gt=0)] | None = None

    @property
    def utilization(self) -> float:
        return self.rate / self.capacity if self.capacity else 0.0


class Routing(Struct, frozen=True, kw_only=True, omit_defaults=True):
    objective: Literal["utilization", "cost"] | None = None
    value: float | None = None
    bound: float | None = None
    gap: float | None = None
    method: str | None = None
    flows: list[Flow]
    splits: list[Split]
    loads: list[Load] = []


class Plan(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Only `placement` is required, so that a plan can be written by hand."""

    objective: Literal["hits", "cost"] | None = None
    value: float | None = None
    bound: float | None = None
    gap: float | None = None
    method: str | None = None
    alpha: float | None = None
    """The share of storage that `srs` or `irs` reserved for popular videos."""
    alpha_curve: list[tuple[float, float]] = []
    """The hits at each α that was tried and found feasible."""
    cover: Annotated[float, Meta(ge=0, le=1)] | None = None
    """The share of the library that has a copy for sure, where `hits` did not have to cover it all."""
    moved_bytes: int | None = None
    """What the nodes must fetch to get here from the plan that this one was made from."""
    placement: Placement
    sizes: dict[str, Annotated[int, Meta(ge=0)]] = {}
    """The size of each placed video, as the demand gave it."""
    routing: Routing | None = None
    other_keys: dict[str, Any] = {}
    """What the file held besides. It is written back as it was."""


def read_plan(path: Path, *, placement_only: bool = False) -> Plan:
    return parse_plan(read_bytes(path, MAX_PLAN_BYTES), str(path), placement_only=placement_only)


def parse_plan(data: bytes, name: str, *, placement_only: bool = False) -> Plan:
    """The plan in `data`, called `name` in errors. `placement_only` leaves the rest in `other_keys`."""
    document = _parse_object(data, name)
    version = document.pop("format", None)
    if version is None:
        raise InputError(f'{name}: not a plan: "format" is missing')
    if version != FORMAT or isinstance(version, bool):
        raise InputError(f"{name}: format {version!r} is not known; this release reads format {FORMAT}")
    _check_placement(document.get("placement"), name)
    wanted = {"placement"} if placement_only else set(Plan.__struct_fields__) - {"other_keys"}
    known = {key: document.pop(key) for key in wanted & document.keys()}
    try:
        return msgspec.convert(known | {"other_keys": document}, Plan)
    except msgspec.ValidationError as error:
        raise InputError(f"{name}: {error}") from None


def encode_plan(plan: Plan) -> bytes:
    known = msgspec.to_builtins(plan)
    other = known.pop("other_keys", {})
    return msgspec.json.format(msgspec.json.encode({"format": FORMAT} | other | known), indent=1) + b"\n"


def write_plan(plan: Plan, path: Path) -> None:
    """Replace the file in one step, so that no reader sees half a plan."""
    data = encode_plan(plan)
    if len(data) > MAX_PLAN_BYTES:
        raise InputError(f"{path}: the plan would be larger than the limit of {MAX_PLAN_BYTES:,} bytes")
    write_atomically(path, data)


def share_of(placement: Mapping[str, Mapping[str, float]], node: str, video: str) -> tuple[Interval, ...]:
    """The half-open intervals of [0, 1) that `node` keeps, when segments are hashed onto that circle.

    Partial holders lay their fractions end to end in the order of their names, wrapping around. So no part is
    held twice until every part is held once, and so on.
    """
    fraction = placement.get(node, {}).get(video, 0.0)
    if fraction <= 0:
        return ()
    if fraction >= 1:
        return ((0.0, 1.0),)
    earlier = (placement[name].get(video, 0.0) for name in sorted(placement) if name < node)
    start = 0.0
    for part in earlier:
        if part < 1:
            start = (start + part) % 1
    end = start + fraction
    return ((start, end),) if end <= 1 else ((0.0, end - 1), (start, 1.0))


def _parse_object(data: bytes, name: str) -> dict[str, Any]:
    if len(data) > MAX_PLAN_BYTES:
        raise InputError(f"{name}: larger than the limit of {MAX_PLAN_BYTES:,} bytes")
    try:
        document = msgspec.json.decode(data.decode(detect_encoding(data)))
    except (UnicodeError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{name}: not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{name}: not a plan: expected a JSON object")
    return document


def _check_placement(placement: object, name: str) -> None:
    """Done by hand because msgspec's errors leave out the keys of a mapping."""
    if not isinstance(placement, dict):
        raise InputError(f"{name}: placement: expected an object from node to videos")
    for node, videos in placement.items():
        if not isinstance(videos, dict):
            raise InputError(f"{name}: placement[{node!r}]: expected an object from video to fraction")
        for video, fraction in videos.items():
            if type(fraction) not in (int, float) or not 0 <= fraction <= 1:
                raise InputError(
                    f"{name}: placement[{node!r}][{video!r}]: {fraction!r} is not a fraction from 0 to 1"
                )
