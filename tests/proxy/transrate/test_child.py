"""Stand-ins for ffmpeg that crash, hang and lie, and the limits on the real one."""

import asyncio
import os
import select
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import uvloop

from proxy.ffmpeg import NoFfmpeg, find_ffmpeg
from proxy.transrate.child import Limits
from proxy.transrate.engine import Transrater
from proxy.transrate.outcomes import Failure, Made
from proxy.transrate.rungs import added_rung
from tests.proxy.transrate.clips import clip
from tests.support.tools import ROOT

RUNG = added_rung(128, 72, 36, 60_000)
REAL = f'"{find_ffmpeg()}" "$@"'


def fake(folder, script):
    path = folder / "ffmpeg"
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


def hanging(folder):
    """A stand-in that takes its input, tells its pid through a FIFO, and hangs deaf to signals."""
    os.mkfifo(folder / "pid")
    return fake(folder, f"trap '' TERM PIPE HUP IO; cat >/dev/null; echo $$ >{folder}/pid; exec sleep 100")


@pytest.mark.parametrize(
    ("script", "limits", "reason", "detail"),
    [
        ("kill -SEGV $$", {}, Failure.FFMPEG, "status -11"),
        (f"{REAL}; exit 3", {}, Failure.FFMPEG, "status 3"),
        (f"{REAL}; echo concealing errors >&2", {}, Failure.FFMPEG, "concealing errors"),
        ("yes >&2", {}, Failure.FFMPEG, "y"),
        ("sleep 100", {"seconds": 0.1}, Failure.TIMEOUT, "0.1 s"),
        ("exec sleep 100 <&- >&- 2>&-", {"seconds": 0.1}, Failure.TIMEOUT, "0.1 s"),
        ("yes", {"output": 100_000}, Failure.BAD_OUTPUT, "100000 bytes"),
        ("true", {}, Failure.BAD_OUTPUT, "MPEG-TS"),
        (
            f'{REAL} | "{find_ffmpeg()}" -v error -i - -frames 5 -c copy -f mpegts -',
            {},
            Failure.BAD_OUTPUT,
            "5 frames",
        ),
        (f'"{find_ffmpeg()}" -v error -f h264 -i - -c:v libx264 -f mpegts -', {}, Failure.BAD_OUTPUT, "size"),
        (f"exec {REAL}", {"memory": 32 << 20}, Failure.FFMPEG, "status"),
    ],
    ids="crash status log flood hang mute endless nothing short unscaled memory".split(),  # noqa: SIM905
)
async def test_a_bad_run_gives_no_bytes(tmp_path, script, limits, reason, detail):
    transrater = Transrater(fake(tmp_path, script), limits=Limits(**limits))
    outcome = await transrater.make(*clip("ts"), RUNG)
    assert (outcome.reason, detail in outcome.detail) == (reason, True), outcome
    assert outcome.cpu_seconds > 0


async def test_a_missing_program_or_encoder_is_a_failure(transrater, tmp_path):
    with pytest.raises(NoFfmpeg, match="absent is not a program"):
        find_ffmpeg(tmp_path / "absent")
    for broken in (
        replace(transrater, binary=str(tmp_path / "absent")),
        replace(transrater, encoder="absent"),
    ):
        outcome = await broken.make(*clip("ts"), RUNG)
        assert (outcome.reason, "absent" in outcome.detail) == (Failure.FFMPEG, True)


async def test_the_child_is_limited_and_cancelling_reaps_it(tmp_path, monkeypatch):
    monkeypatch.setenv("REELMESH_SECRET", "kept")
    transrater, charged = Transrater(hanging(tmp_path), limits=Limits(seconds=60, memory=1 << 30)), []
    attempt = asyncio.create_task(transrater.make(*clip("ts"), RUNG, charge=charged.append))
    pid = int(await asyncio.to_thread((tmp_path / "pid").read_text))
    limits = " ".join(Path(f"/proc/{pid}/limits").read_text().split())
    assert f"address space {1 << 30}" in limits
    assert "cpu time 60" in limits
    assert "Max file size 0" in limits
    assert os.getpriority(os.PRIO_PROCESS, pid) == 19
    assert b"REELMESH" not in Path(f"/proc/{pid}/environ").read_bytes()

    attempt.cancel()
    await asyncio.sleep(0)
    attempt.cancel()
    with pytest.raises(asyncio.CancelledError):
        await attempt
    assert not Path(f"/proc/{pid}").exists()
    assert len(charged) == 1
    assert charged[0] > 0


def test_the_child_dies_with_a_daemon_that_is_killed(tmp_path):
    (tmp_path / "in.ts").write_bytes(clip("ts")[0])
    program = (
        "import sys, pathlib, uvloop; from proxy.transrate import engine, rungs\n"
        "segment, rung = pathlib.Path(sys.argv[2]).read_bytes(), rungs.added_rung(128, 72, 36, 60000)\n"
        "uvloop.run(engine.Transrater(sys.argv[1]).make(segment, None, rung))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program, hanging(tmp_path), tmp_path / "in.ts"], cwd=ROOT
    ) as daemon:
        exited = os.pidfd_open(int((tmp_path / "pid").read_text()))
        daemon.kill()
    assert select.select([exited], [], [], 30)[0] == [exited]
    os.close(exited)


def test_jobs_run_side_by_side_on_uvloop_and_leak_nothing(transrater):
    source = clip("mp4")

    async def jobs():
        before = len(os.listdir("/proc/self/fd"))
        results = await asyncio.gather(*(transrater.make(*source, RUNG) for _ in range(4)))
        assert len(os.listdir("/proc/self/fd")) <= before
        return results

    results = uvloop.run(jobs())
    assert all(isinstance(result, Made) for result in results)
    assert len({result.segment for result in results}) == 1
