"""A trace from access logs. A log names only paths, so videos, rungs and segments are inferred from those."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from planner.model.access_log import LogEntry, read_access_log
from planner.model.files import InputError
from planner.model.outcome import Progress, quiet
from planner.policy.hashing import rendezvous
from planner.simulation.trace import MAX_REQUESTS, Request, Trace

# The last number before the suffix: the 7 of `720p/seg_7.m4s`.
_SEGMENT_NUMBER = re.compile(r"(?<!\d)\d{1,20}(?=[^\d.]*\.[^.]*$)", re.ASCII)


class Log(NamedTuple):
    path: Path
    node: str | None = None
    """Where it was written. Without it, each viewer's address is hashed to a node."""


class _File(NamedTuple):
    video: str
    rung: str
    number: int
    range_length: int


def read_trace(
    logs: Sequence[Log], nodes: Sequence[str], segment_duration: float, progress: Progress = quiet
) -> Trace:
    """The answered GETs for anything but manifests.

    A file is as large as the most that was sent of it. Logs do not say which range a 206 answered, so each
    length of a path counts as a file of its own.
    """
    files: dict[_File, _File] = {}
    sizes: defaultdict[_File, int] = defaultdict(int)
    asked: list[tuple[float, str, _File]] = []
    for log in logs:
        for entry in _media_entries(log.path, progress):
            if len(asked) >= MAX_REQUESTS:
                raise InputError(f"{log.path}: more than the limit of {MAX_REQUESTS:,} requests in all")
            file = _file_of(entry)
            sizes[file] = max(sizes[file], entry.bytes)
            asked.append(
                (entry.time, log.node or rendezvous(entry.viewer, nodes), files.setdefault(file, file))
            )
    places = _places(sizes, segment_duration)
    requests = (Request(time, node, file.video, *places[file], sizes[file]) for time, node, file in asked)
    return Trace.of(requests, segment_duration)


def _media_entries(path: Path, progress: Progress) -> Iterator[LogEntry]:
    bad_lines: list[int] = []
    found = False
    for entry in read_access_log(path, bad_lines.append):
        if entry.method == "GET" and entry.status in (200, 206) and entry.bytes and not entry.is_manifest:
            found = True
            yield entry
    if not found:
        raise InputError(f"{path}: holds no answered GET for a segment or a file")
    if bad_lines:
        progress(f"{path}: skipped {len(bad_lines):,} unreadable lines, the first being line {bad_lines[0]}")


def _file_of(entry: LogEntry) -> _File:
    path, length = entry.path, entry.bytes if entry.status == 206 else 0
    number = _SEGMENT_NUMBER.search(path, path.rfind("/") + 1)
    if number is None or length or (path.lower().endswith(".mp4") and not entry.video):
        return _File(path, path, 0, length)
    rung = f"{path[: number.start()]}#{path[number.end() :]}"
    # Without the video's name, nothing says which rungs belong together.
    return _File(entry.video or rung, rung, int(number[0]), 0)


def _places(sizes: dict[_File, int], segment_duration: float) -> dict[_File, tuple[int, int]]:
    """Each file's rung, as a bitrate that no other rung of its video has, and its position."""
    videos: defaultdict[str, defaultdict[str, list[_File]]] = defaultdict(lambda: defaultdict(list))
    for file in sizes:
        videos[file.video][file.rung].append(file)
    places: dict[_File, tuple[int, int]] = {}
    for rungs in videos.values():
        numbers = sorted({file[2:] for files in rungs.values() for file in files})
        positions = {number: position for position, number in enumerate(numbers)}
        taken = {0}
        for files in rungs.values():
            bitrate = round(8 * sum(sizes[file] for file in files) / len(files) / segment_duration)
            while bitrate in taken:
                bitrate += 1
            taken.add(bitrate)
            places |= {file: (bitrate, positions[file[2:]]) for file in files}
    return places
