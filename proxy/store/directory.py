"""The cache directory: claiming it, and the blocking work on its files.

reelmesh.json   marks the directory as ours, gives its format, and is locked while a node runs
objects/xx/     finished files; a file's access time is its last use
tmp/            files being written, removed at start
state/          what the node has learned, unless `state_dir` puts it elsewhere
"""

import contextlib
import fcntl
import json
import os
import shutil
import time
from collections.abc import Iterable
from pathlib import Path

from planner.model.files import InputError
from proxy.store.index import Shard, make_shard
from proxy.store.layout import FORMAT
from proxy.store.names import NAME_BYTES, Name, relative_path

MARKER = "reelmesh.json"
_OURS = frozenset({MARKER, "objects", "tmp", "state"})
_FILE_SYSTEMS_OWN = frozenset({"lost+found"})


class Directory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.objects = f"{path}/objects"
        self.tmp = f"{path}/tmp"
        self._lock: int | None = None

    def check(self) -> None:
        """Raise InputError if the directory is not one that a node may take. Changes nothing."""
        try:
            entries = set(os.listdir(self.path)) - _FILE_SYSTEMS_OWN
            marker = (self.path / MARKER).read_bytes() if MARKER in entries else None
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"cache directory {self.path}: {error.strerror}") from None
        if foreign := sorted(entries if marker is None else entries - _OURS):
            raise InputError(
                f"cache directory {self.path} holds files that are not Reelmesh's, such as {foreign[0]!r}; "
                "give it an empty directory"
            )
        # A marker torn by a power cut is no reason to give up the cache: each file has its version too.
        with contextlib.suppress(ValueError, TypeError, KeyError):
            if marker and (version := json.loads(marker)["format"]) != FORMAT:
                raise InputError(
                    f"cache directory {self.path} has format {version}; this release reads {FORMAT}"
                )

    def claim(self) -> None:
        """Make the directory ours until `release`, or until this process ends in any way."""
        self.check()
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            marker = self.path / MARKER
            self._lock = os.open(marker, os.O_RDONLY | (0 if marker.exists() else os.O_CREAT), 0o600)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.release()
            cause = (
                "in use by another Reelmesh node" if isinstance(error, BlockingIOError) else error.strerror
            )
            raise InputError(f"cache directory {self.path}: {cause}") from None

    def prepare(self) -> None:
        """Clear away what a killed node left. Raises OSError if the disk takes no writes."""
        marker, content = self.path / MARKER, json.dumps({"format": FORMAT}).encode() + b"\n"
        shutil.rmtree(self.tmp, ignore_errors=True)
        for folder in (self.objects, self.tmp):
            os.makedirs(folder, mode=0o700, exist_ok=True)
        if marker.read_bytes() != content:
            marker.write_bytes(content)

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def path_of(self, name: Name) -> str:
        return f"{self.objects}/{relative_path(name)}"

    def scan(self, shard: int) -> Shard:
        found = []
        with contextlib.suppress(FileNotFoundError), os.scandir(f"{self.objects}/{shard:02x}") as entries:
            for entry in entries:
                with contextlib.suppress(ValueError, FileNotFoundError):
                    name, status = bytes.fromhex(entry.name), entry.stat()
                    if len(name) == NAME_BYTES and name[0] == shard:
                        found.append((status.st_atime_ns // 1000, name, status.st_size))
        return make_shard(found)

    def unlink(self, names: Iterable[Name]) -> None:
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(self.path_of(name))

    def mark_used(self, names: Iterable[Name]) -> None:
        for name in names:
            with contextlib.suppress(OSError):
                path = self.path_of(name)
                os.utime(path, ns=(time.time_ns(), os.stat(path).st_mtime_ns))
