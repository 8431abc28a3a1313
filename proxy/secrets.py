"""Reading the files that hold secrets. No error quotes what is in one."""

import os
from pathlib import Path

from planner.model.files import InputError, read_bytes, read_text

HOW_TO_MAKE = "make one with: openssl rand -hex 32"

_MAX_BYTES = 64 * 1024
_SHORTEST_KEY = 16


def credential(name: str) -> Path | None:
    """The file of a systemd credential, if the service was given it."""
    path = Path(os.environ.get("CREDENTIALS_DIRECTORY") or os.devnull, name)
    try:
        return path if path.exists() else None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_secret(path: Path) -> bytes:
    data = read_bytes(path, _MAX_BYTES)
    try:
        secret = read_text(path, _MAX_BYTES).strip().encode()
    except InputError:
        secret = data  # random bytes make a good secret too
    if not secret:
        raise InputError(f"{path}: the secret is empty; {HOW_TO_MAKE}")
    return secret


def read_token(path: Path) -> str:
    """A secret that can stand in a header."""
    token = read_text(path, _MAX_BYTES).strip()
    if not (token and token.isascii() and token.isprintable()) or " " in token:
        raise InputError(f"{path}: a token is one word of ASCII; {HOW_TO_MAKE}")
    return token


def read_keys(path: Path) -> tuple[bytes, ...]:
    """One on each line. Blank lines and those that begin with # are skipped."""
    keys = []
    for number, line in enumerate(read_text(path, _MAX_BYTES).split("\n"), start=1):
        if (key := line.strip()) and not key.startswith("#"):
            if len(key) < _SHORTEST_KEY:
                raise InputError(
                    f"{path}:{number}: a key needs {_SHORTEST_KEY} characters or more; {HOW_TO_MAKE}"
                )
            keys.append(key.encode())
    if not keys:
        raise InputError(f"{path}: holds no key; {HOW_TO_MAKE}")
    return tuple(keys)
