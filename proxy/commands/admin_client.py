"""Talking to a running node's admin listener."""

import http.client
import json
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from planner.model.files import InputError
from proxy.commands.failure import Failure
from proxy.secrets import read_token
from proxy.values import BaseUrl

TOKEN_VARIABLE = "REELMESH_ADMIN_TOKEN_FILE"

_CONNECT_TIMEOUT = 5
_ANSWER_TIMEOUT = 600


class AdminClient:
    def __init__(self, url: str, token_file: Path | None = None) -> None:
        token_file = token_file or (Path(named) if (named := os.environ.get(TOKEN_VARIABLE)) else None)
        self._headers = {"Content-Type": "application/json"}
        if token_file:
            self._headers["Authorization"] = f"Bearer {read_token(token_file)}"
        try:
            self._url = BaseUrl(url if "://" in url else f"http://{url}")
        except ValueError as error:
            raise InputError(f"--admin: {error}") from None

    def read(self, method: str, path: str, body: bytes | None = None) -> bytes:
        with self._ask(method, path, body) as response:
            return response.read()

    def json(self, method: str, path: str, body: bytes | None = None) -> Any:
        with self._ask(method, path, body) as response:
            return json.load(response)

    def json_lines(self, path: str, body: bytes) -> Iterator[Any]:
        with self._ask("POST", path, body) as response:
            yield from map(json.loads, response)

    @contextmanager
    def _ask(self, method: str, path: str, body: bytes | None) -> Iterator[http.client.HTTPResponse]:
        """Raises InputError if the node finds the request bad, and Failure for all else."""
        kind = http.client.HTTPSConnection if self._url.scheme == "https" else http.client.HTTPConnection
        try:
            with closing(kind(self._url.host, self._url.port, timeout=_CONNECT_TIMEOUT)) as connection:
                connection.request(method, self._url.path + path, body, self._headers)
                connection.sock.settimeout(_ANSWER_TIMEOUT)
                response = connection.getresponse()
                if response.status != 200:
                    reason = json.load(response)["error"]
                    raise (InputError if response.status in (400, 404, 422) else Failure)(reason)
                yield response
        except (OSError, http.client.HTTPException) as error:
            raise Failure(
                f"no answer from a node at {self._url}: {getattr(error, 'strerror', None) or error}"
            ) from None
        except (ValueError, KeyError, TypeError):
            raise Failure(f"{self._url} is not a node's admin listener") from None
