"""A real daemon on loopback, and a viewer's and an operator's ways of talking to it."""

import http.client
import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

PATIENCE = 30
REELMESH = [sys.executable, "-m", "proxy"]


def environment(**more):
    return {name: value for name, value in os.environ.items() if not name.startswith("REELMESH_")} | more


def reelmesh(*arguments, env=None, **options):
    """Run a command to its end."""
    command = [*REELMESH, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, env=environment(**env or {}), timeout=60, **options
    )


def until(condition, what="the condition"):
    """For a state that a daemon reaches by itself and announces to nobody."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


@contextmanager
def crowd(*calls):
    """Start the calls all at once, and give their futures."""
    with ThreadPoolExecutor(len(calls)) as pool:
        yield [pool.submit(call) for call in calls]


class Response(http.client.HTTPResponse):
    body = None

    @property
    def cache_status(self):
        """The parameters of the last member of Cache-Status."""
        parameters = self.headers["Cache-Status"].split(",")[-1].split(";")[1:]
        return {name: value or True for name, _, value in (p.strip().partition("=") for p in parameters)}

    @property
    def source(self):
        return self.cache_status["detail"]

    @property
    def is_hit(self):
        return "hit" in self.cache_status


class Viewer(http.client.HTTPConnection):
    """One connection, kept for many requests."""

    response_class = Response

    def open(self, target, headers=None, method="GET", body=None):
        self.request(method, target, body, headers or {})
        return self.getresponse()

    def get(self, *request, **named):
        response = self.open(*request, **named)
        response.body = response.read()
        return response


@contextmanager
def opened(base_url, target, headers=None, method="GET", body=None):
    """A response whose body is still to be read."""
    with closing(http.client.HTTPConnection(urlsplit(base_url).netloc, timeout=PATIENCE)) as connection:
        connection.response_class = Response
        connection.request(method, target, body, headers or {})
        with connection.getresponse() as response:
            yield response


def fetch(base_url, target, headers=None, method="GET", body=None):
    with opened(base_url, target, headers, method, body) as response:
        response.body = response.read()
    return response


class Node:
    """As a context manager it starts, and at the end checks that it stops cleanly and logged no error."""

    def __init__(
        self, folder, origin_url=None, config="", args=(), env=None, prefix=(), token=None, passed_socket=None
    ):
        """`config` is TOML, and `prefix` a command to run the daemon under."""
        self._authorization = {"Authorization": f"Bearer {token}"} if token else {}
        self._passed_socket = passed_socket
        if passed_socket:
            prefix = ["sh", "-c", 'LISTEN_FDS=1 LISTEN_PID=$$ exec "$@" 3<&0 </dev/null', "sh"]
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.cache_dir, self.config_file = self.folder / "cache", self.folder / "node.toml"
        self.config_file.write_text(config)
        self._command = [
            *prefix,
            *REELMESH,
            "serve",
            "--config",
            self.config_file,
            "--cache-dir",
            self.cache_dir,
        ]
        self._command += ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]
        self._command += [*(["--origin", origin_url] if origin_url else []), *args]
        self.env = environment(PYTHONWARNINGS="default", **env or {})
        self._logged = threading.Condition()
        self.log, self.process = [], None

    def __enter__(self):
        return self.start()

    def __exit__(self, kind, *error):
        if kind:
            self.kill()
            print("".join(self.log), file=sys.stderr)
        else:
            self.stop()

    def start(self):
        self.launch()
        return self.wait_until_ready()

    def launch(self):
        self._launched_at = len(self.log)
        self.process = subprocess.Popen(
            self._command, stdin=self._passed_socket, stderr=subprocess.PIPE, text=True, env=self.env
        )
        self._reader = threading.Thread(target=self._read_log, args=(self.process,), daemon=True)
        self._reader.start()

    def wait_until_ready(self):
        self.url, self.admin = self.wait_for_log(
            r"viewers at (\S+), admin at (\S+)", self._launched_at
        ).groups()
        until(lambda: self.status()["cache"]["loaded"], "the index to load")
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.send_signal(signal.SIGCONT)
            assert self._reap() == 0, "".join(self.log)
        assert not re.search(r"ERROR|Traceback|Warning", "".join(self.log)), "".join(self.log)

    def kill(self):
        if self.process:
            self.process.kill()
            self._reap()

    def restart(self):
        self.stop()
        self.start()

    def wait_for_log(self, pattern, since=0):
        def found():
            return re.search(pattern, "".join(self.log[since:]))

        with self._logged:
            self._logged.wait_for(lambda: found() or self.process.stderr.closed, PATIENCE)
        assert found(), f"no {pattern!r} in the log:\n{''.join(self.log)}"
        return found()

    def get(self, target, headers=None, method="GET", body=None):
        return fetch(self.url, target, headers, method, body)

    def open(self, target, headers=None, method="GET"):
        return opened(self.url, target, headers, method)

    def connect(self):
        """A bare socket to the viewers' listener."""
        address = urlsplit(self.url)
        return socket.create_connection((address.hostname, address.port), PATIENCE)

    def exchange(self, request):
        """Send these bytes, and return all that comes back before the node closes."""
        with self.connect() as connection, connection.makefile("rb") as reply:
            connection.sendall(request.encode("latin-1"))
            return reply.read()

    def workers(self, count):
        """The pids of the processes besides the owner, once there are this many."""
        return until(lambda: len(pids := self.status()["workers"][1:]) == count and pids, "the workers")

    def disk_used(self):
        return sum(path.stat().st_size for path in self.cache_dir.rglob("*") if path.is_file())

    def post(self, path, **body):
        response = fetch(self.admin, path, method="POST", body=json.dumps(body))
        assert response.status == 200, response.body
        return json.loads(response.body.splitlines()[-1])

    def status(self):
        return json.loads(fetch(self.admin, "/status", self._authorization).body)

    def metric(self, name, **labels):
        """The sum of the series of `reelmesh_<name>` that have these labels."""
        families = text_string_to_metric_families(fetch(self.admin, "/metrics").body.decode())
        samples = (sample for family in families for sample in family.samples)
        return sum(
            s.value for s in samples if s.name == f"reelmesh_{name}" and labels.items() <= s.labels.items()
        )

    def wait_until_idle(self):
        until(lambda: self.status()["fills"] == 0, "the fills to end")

    def wait_until_stored(self):
        """Until the disk has caught up with the index."""
        self.wait_until_idle()
        until(lambda: len(self.cache_files()) == self.status()["cache"]["objects"], "the disk to catch up")
        until(lambda: not any((self.cache_dir / "tmp").iterdir()), "drafts to be finished")

    def cache_files(self):
        return sorted((self.cache_dir / "objects").glob("*/*"))

    def _reap(self):
        process, self.process = self.process, None
        try:
            return process.wait(PATIENCE)
        finally:
            process.kill()
            self._reader.join(PATIENCE)

    def _read_log(self, process):
        with process.stderr:
            for line in process.stderr:
                with self._logged:
                    self.log.append(line)
                    self._logged.notify_all()
        with self._logged:
            self._logged.notify_all()
