"""Checking `[transcode]`: that there is an ffmpeg, and that it has the encoder."""

import hashlib
import subprocess
from dataclasses import dataclass

from planner.model.files import InputError
from proxy.ffmpeg import NoFfmpeg, find_ffmpeg, trial_command
from proxy.media.ladder import Step
from proxy.settings import Transcode
from proxy.transrate.child import Limits
from proxy.transrate.engine import Transrater

_TRIAL_SECONDS = 30
_LEAST_BITRATE = 20_000


@dataclass(frozen=True)
class Tools:
    transrater: Transrater
    identity: str
    """Equal on two nodes only if their added rungs' segments fit each other's init segments."""
    ladder: tuple[Step, ...]


def read_tools(settings: Transcode) -> Tools:
    """Blocks. Raises InputError."""
    for number, rung in enumerate(settings.ladder, start=1):
        if rung.bitrate < _LEAST_BITRATE:
            raise InputError(
                f"transcode.ladder[{number}].bitrate: {rung.bitrate.text} is too low; try 700kbps"
            )
    try:
        binary = find_ffmpeg(settings.ffmpeg)
        command = trial_command(binary, settings.encoder, settings.preset or None)
        trial = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TRIAL_SECONDS)
    except (NoFfmpeg, OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"transcode.ffmpeg: {error}") from None
    if trial.returncode:
        said = trial.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise InputError(
            f"transcode: ffmpeg cannot use {settings.encoder} with preset {settings.preset!r}: {said}"
        )
    return Tools(
        Transrater(binary, settings.encoder, settings.preset or None, Limits(memory=int(settings.memory))),
        # What it makes of a known picture names the encoder's version and all its settings.
        hashlib.blake2b(trial.stdout, digest_size=4).hexdigest(),
        tuple(Step(rung.height, int(rung.bitrate)) for rung in settings.ladder),
    )
