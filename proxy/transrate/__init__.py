"""Making a segment of a lower rung from a higher one.

ffmpeg only ever sees bare video. The containers are taken apart and put together here, so that audio,
metadata and timestamps are the origin's own bytes and numbers, whichever ffmpeg is installed.
"""
