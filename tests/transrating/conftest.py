import pytest

from tests.support.streams import stream


@pytest.fixture
def video(origin, tmp_path_factory):
    video = stream(tmp_path_factory, "hls-ts")
    origin.mount("/v/", video.folder)
    return video
