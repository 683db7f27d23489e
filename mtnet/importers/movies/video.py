"""A video file as an array of frames that are decoded in order, on demand."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange

from mtnet.data.limits import require_movie_within
from mtnet.errors import InputError
from mtnet.importers.containers.other_formats import unreadable_format

# Containers of pictures. FFmpeg also opens playlists and scripts, which name other files and addresses.
_CONTAINERS = "mov,matroska,avi,mpeg,mpegts,mpegvideo,ogg,flv,asf,nut,mxf,gif,apng,yuv4mpegpipe,h264,hevc,ivf"
_UPRIGHT = (False, 1, 1)
# FFmpeg's AVFieldOrder, but for unknown (0) and progressive (1).
_INTERLACED_ORDERS = (2, 3, 4, 5)
VIDEO_SUFFIXES = (".mp4", ".m4v", ".mkv", ".webm", ".mov", ".avi", ".mpg", ".mpeg", ".ogv", ".wmv", ".gif")


class VideoArray:
    """A (time, row, column) array, with a last axis of (red, green, blue) if the video has colour.

    Attributes:
        frame_rate: as the file states it; ``None`` if its frames are unevenly spaced or untimed.
        is_turned: whether the file asks a player to turn or mirror its frames, which is then done.
        is_interlaced: whether it says that each frame holds two fields.
        is_limited_range: whether it is grey from 16 to 235, which is then stretched.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._decoded: Iterator[np.ndarray] = iter(())
        self._position = np.inf
        with _video_stream(path) as (container, stream):
            require_movie_within(stream.frames, (stream.height, stream.width), path)
            if stream.sample_aspect_ratio and abs(stream.sample_aspect_ratio - 1) > 0.02:
                raise InputError(
                    f"{path} has pixels that are not square, which bends directions. Convert it."
                )
            packets = [
                (one.pts, one.is_corrupt, one.is_discard) for one in container.demux(stream) if one.size
            ]
            stamps = [pts for pts, _, is_hidden in packets if not is_hidden]
            times = np.sort([float(pts * stream.time_base) for pts in stamps if pts is not None])
            frames, rate = len(stamps), float(stream.average_rate or stream.guessed_rate or 0)
            stated = _stated_frames(container, stream, rate)
            steps = np.diff(times) * rate
            is_even = bool((np.abs(steps - 1) < 0.4).all())
            # A stated length counts the frames that an uneven video leaves out.
            reached = len(packets) if is_even else max(len(packets), round(steps.sum()) + 1)
            if not frames or any(corrupt for _, corrupt, _ in packets) or reached < stated:
                raise InputError(
                    f"{path} is truncated: it has {frames:,} of {stated:,} frames. Copy it again."
                )
            self.frame_rate = rate if rate and is_even and len(times) else None
            self._format = _pixel_format(stream.format)
        with _video_stream(path) as (container, stream):
            opening = list(islice(container.decode(stream), 1))
            self.is_turned = any(_display_transform(frame, path) != _UPRIGHT for frame in opening)
            self.is_limited_range = any(map(_is_limited_grey, opening))
            has_fields = getattr(stream.codec_context, "field_order", 0) in _INTERLACED_ORDERS
            self.is_interlaced = has_fields or any(frame.interlaced_frame for frame in opening)
        first = next(_decode(path, self._format), None)
        if first is None:
            raise InputError(f"{path} has no frame that can be decoded. Convert it, or copy it again.")
        self.shape, self.dtype = (frames, *first.shape), first.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        wanted = range(self.shape[0])[index[0]]
        # Seeking is inexact in many codecs, so going back means starting over.
        if wanted.start < self._position:
            self._decoded, self._position = _decode(self.path, self._format), 0
        frames = []
        while self._position < wanted.stop:
            frame = next(self._decoded, None)
            if frame is None or frame.shape != self.shape[1:]:
                raise InputError(
                    f"{self.path} is damaged, or changes size, at frame {self._position}. Convert it."
                )
            if self._position >= wanted.start:
                frames.append(frame[index[1:]].copy())
            self._position += 1
        if self._position == self.shape[0]:
            self._decoded = iter(())  # closes the file and ends the decoder's threads
        return np.stack(frames)


@contextmanager
def _video_stream(path: Path) -> Iterator[tuple[av.container.InputContainer, Any]]:
    """Yield a local file's container and first video stream, with FFmpeg's errors as ``InputError``."""
    try:
        options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "file"}
        with av.open(str(path.resolve()), container_options=options, metadata_errors="ignore") as container:
            if not container.streams.video or container.streams.video[0].format is None:
                raise InputError(f"{path} holds no video that can be decoded. Convert it, or copy it again.")
            yield container, container.streams.video[0]
    except av.FFmpegError as error:
        if path.suffix.lower() not in VIDEO_SUFFIXES:
            raise unreadable_format(path, "is in no format that mtnet reads") from error
        raise InputError(
            f"{path} is truncated or damaged, or is no video ({error.strerror}). Give a video, a folder of "
            "images, or an npy, npz, MAT or HDF5 file."
        ) from error


def _stated_frames(container: av.container.InputContainer, stream: Any, rate: float) -> int:
    """Return the number of frames that the container states, or 0 if it states none."""
    if stream.frames:
        return stream.frames
    # Matroska states only a duration, which a sound track may prolong.
    if "matroska" in container.format.name and len(container.streams) == 1 and container.duration:
        return int((container.duration - (container.start_time or 0)) / av.time_base * rate * 0.999) - 1
    return 0


def _pixel_format(stored: av.VideoFormat) -> str:
    """Return the FFmpeg pixel format to decode to, which keeps more than 8 bits if there are more."""
    if any(component.bits > 8 for component in stored.components):
        return "rgb48le" if stored.is_rgb else "gray16le"
    return "gray" if stored.name == "gray" else "rgb24"


def _decode(path: Path, pixel_format: str) -> Iterator[np.ndarray]:
    """Yield the frames in order, as a player would show them."""
    with _video_stream(path) as (container, stream):
        # Otherwise a decoder paints over damage and carries on.
        stream.codec_context.options = {"err_detect": "explode"}
        for frame in container.decode(stream):
            is_transposed, down, across = _display_transform(frame, path)
            pixels = frame.to_ndarray(format=pixel_format)
            pixels = _full_range(pixels) if _is_limited_grey(frame) else pixels
            yield (pixels.swapaxes(0, 1) if is_transposed else pixels)[::down, ::across]


def _is_limited_grey(frame: av.VideoFrame) -> bool:
    """Return whether a grey frame runs from 16 to 235, which FFmpeg corrects only for colour."""
    return frame.format.name.startswith("gray") and frame.color_range == ColorRange.MPEG


def _full_range(pixels: np.ndarray) -> np.ndarray:
    """Levels from 16 to 235 (ITU-R BT.601), or their 16-bit equivalents, stretched over the whole type."""
    white = np.iinfo(pixels.dtype).max
    levels = pixels * np.float32(256 / (white + 1))
    return np.round(((levels - 16) / 219).clip(0, 1) * white).astype(pixels.dtype)


def _display_transform(frame: Any, path: Path) -> tuple[bool, int, int]:
    """Return (whether a player transposes the frame, its row step, its column step)."""
    stored = frame.side_data.get("DISPLAYMATRIX")
    if stored is None:
        return _UPRIGHT
    # Pixel (x, y) is shown at (a x + c y, b x + d y): ISO/IEC 14496-12, as FFmpeg passes it on.
    a, b, _, c, d = np.frombuffer(bytes(stored), np.int32)[:5].astype(float)
    is_transposed = abs(b) > abs(a)
    across, down, skew = (c, b, abs(a) + abs(d)) if is_transposed else (a, d, abs(b) + abs(c))
    if max(skew, abs(abs(across) - abs(down))) > 0.02 * abs(across):
        raise InputError(
            f"{path} asks a player to slant or stretch its frames, which bends directions. Convert it."
        )
    return bool(is_transposed), -1 if down < 0 else 1, -1 if across < 0 else 1
