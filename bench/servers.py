"""Reelmesh, nginx and Varnish as caches in front of one origin. Each is on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import psutil

LOOPBACK = "127.0.0.1"
CACHE_MEGABYTES = 10_000
START_SECONDS = 60
STOP_SECONDS = 10


class CannotRun(Exception):
    """A program is missing, or failed."""


@dataclass
class Server:
    url: str
    process: psutil.Process
    folder: Path
    admin: str = ""

    def processes(self) -> list[psutil.Process]:
        return [self.process, *self.process.children(recursive=True)]

    def cpu_seconds(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in self.processes())

    def resident_bytes(self) -> int:
        return sum(process.memory_info().rss for process in self.processes())


@contextmanager
def reelmesh(origin_url: str, *flags: str, config: str = "") -> Iterator[Server]:
    """With default settings, but for the flags and the TOML."""
    port, admin = free_port(), f"{LOOPBACK}:{free_port()}"
    env = {name: value for name, value in os.environ.items() if not name.startswith("REELMESH_")}
    with scratch_folder() as folder:
        command = [sys.executable, "-m", "proxy", "serve", "--origin", origin_url]
        command += ["--listen", f"{LOOPBACK}:{port}", "--admin-listen", admin]
        command += ["--cache-dir", str(folder / "cache"), "--config", str(folder / "node.toml"), *flags]
        (folder / "node.toml").write_text(f'state_dir = "state"\n{config}')
        with server(command, port, folder, env) as running:
            running.admin = f"http://{admin}"
            yield running


@contextmanager
def nginx(origin_url: str, workers: int = 1, size: int = CACHE_MEGABYTES * 10**6) -> Iterator[Server]:
    """`proxy_cache`, with revalidation, merged misses and kept connections, which are off by default."""
    http = f"""
        proxy_cache_path cache levels=1:2 keys_zone=cache:16m max_size={size} inactive=1d
            use_temp_path=off;
        upstream origin {{ server {urlsplit(origin_url).netloc}; keepalive 128; }}
    """
    location = """
        proxy_pass http://origin;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_cache cache;
        proxy_cache_revalidate on;
        proxy_cache_lock on;
    """
    with nginx_with(location, http, workers) as running:
        yield running


@contextmanager
def nginx_with(location: str, http: str = "", workers: int = 1) -> Iterator[Server]:
    """nginx with these directives in its one `location` and in its `http` block."""
    port = free_port()
    # Under root, workers would become `nobody`, who cannot enter the scratch folder.
    user = "user root;" if os.geteuid() == 0 else ""
    temp_paths = (f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    config = f"""
        {user}
        daemon off;
        pid nginx.pid;
        worker_processes {workers};
        events {{ worker_connections 8192; }}
        worker_rlimit_nofile 16384;
        http {{
            access_log off;
            sendfile on;
            keepalive_requests 1000000;
            {" ".join(temp_paths)}
            {http}
            server {{ listen {LOOPBACK}:{port} backlog=4096; location / {{ {location} }} }}
        }}
    """
    with scratch_folder() as folder:
        (folder / "nginx.conf").write_text(config)
        command = [program("nginx"), "-p", str(folder), "-c", "nginx.conf", "-e", "stderr"]
        with server(command, port, folder) as running:
            yield running


@contextmanager
def varnish(origin_url: str, **parameters: int) -> Iterator[Server]:
    """In memory, with its built-in VCL."""
    port = free_port()
    with scratch_folder() as folder:
        command = [program("varnishd"), "-j", "none", "-F", "-T", "none", "-n", str(folder / "state")]
        command += ["-a", f"{LOOPBACK}:{port}", "-b", urlsplit(origin_url).netloc]
        command += ["-s", f"malloc,{CACHE_MEGABYTES}m"]
        command += [f"-p{name}={value}" for name, value in parameters.items()]
        with server(command, port, folder) as running:
            yield running


@contextmanager
def server(
    command: Sequence[str], port: int, folder: Path, env: Mapping[str, str] | None = None
) -> Iterator[Server]:
    """Runs a command that will listen on the port, with its log in the folder."""
    log = folder / "server.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            command, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output, process_group=0
        )
    try:
        deadline = time.monotonic() + START_SECONDS
        while not _is_listening(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise CannotRun(f"{' '.join(command)} did not start:\n{log.read_text(errors='replace')}")
            time.sleep(0.01)
        yield Server(f"http://{LOOPBACK}:{port}", psutil.Process(process.pid), folder)
    finally:
        _stop(process)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="reelmesh-bench-") as name:
        yield Path(name)


def program(name: str) -> str:
    path = shutil.which(name, path=f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin")
    if path is None:
        raise CannotRun(f"needs {name} on PATH")
    return path


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # Its workers too.
        process.wait()
