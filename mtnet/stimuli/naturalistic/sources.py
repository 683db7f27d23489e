"""The photographs or footage that naturalistic movies are made from."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

import av
import numpy as np
import torch
from PIL import Image, ImageOps
from torch import Tensor
from torch.nn import functional

from mtnet._files import PathLike
from mtnet.errors import InputError, MissingFileError

# Installed with scikit-image; all are CC0 or in the public domain. datasets/README.md credits them.
_BUNDLED = (
    "astronaut.png",
    "brick.png",
    "camera.png",
    "chelsea.png",
    "coffee.png",
    "coins.png",
    "grass.png",
    "gravel.png",
    "rocket.jpg",
)
_IMAGE_SUFFIXES = (".jpeg", ".jpg", ".png")
_PHOTOGRAPH_SIDE = 256
_MAX_ASPECT_RATIO = 3
# These two bound memory whatever the user's collection holds.
_MAX_PHOTOGRAPHS = 400
_MAX_FOOTAGE_PIXELS = 2**28
_STILLS_FROM_FOOTAGE = 100


@dataclass(frozen=True)
class SourceImages:
    """Grey photographs from 0 to 1, each (height, width), and uint8 footage (time, height, width) if any."""

    photographs: list[Tensor]
    footage: np.ndarray | None = None


def load_source_images(source: PathLike | None, height: int, width: int) -> SourceImages:
    """The bundled photographs, a folder of images, one image, or a video cropped to the frame's size."""
    if source is None:
        return _bundled()
    path = Path(source).expanduser()
    if not path.exists():
        raise MissingFileError(f"source: {path} does not exist. Give a folder of images or a video file.")
    if path.is_file() and not _is_image(path):
        return _read_video(path, height, width)
    images = [path] if path.is_file() else sorted(filter(_is_image, path.iterdir()))
    if not images:
        raise InputError(f"source: {path} holds no JPEG or PNG image. Give a folder that does, or a video.")
    step = -(-len(images) // _MAX_PHOTOGRAPHS)
    return SourceImages([_read_image(image) for image in images[::step]])


@cache
def _bundled() -> SourceImages:
    # Read by path: scikit-image's own loaders may reach for the network.
    return SourceImages([_read_image(Path(str(files("skimage") / "data" / name))) for name in _BUNDLED])


def _is_image(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() in _IMAGE_SUFFIXES and not path.name.startswith(".")


def _read_image(path: Path) -> Tensor:
    """Read a JPEG or PNG as a grey photograph from 0 to 1."""
    try:
        with Image.open(path, formats=("JPEG", "PNG")) as stored:
            image = ImageOps.exif_transpose(stored)
            # Pillow would clip 16-bit grey to 8 bits rather than scale it.
            is_16_bit = image.mode.startswith("I")
            grey = np.array(image if is_16_bit else image.convert("RGBA").convert("L"), np.float32)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"source: {path} is not a readable image. Remove or replace it.") from error
    return _photograph(torch.from_numpy(grey) / (65535 if is_16_bit else 255))


def _photograph(grey: Tensor) -> Tensor:
    """Crop a (height, width) image about its middle, and resize its shorter side to ``_PHOTOGRAPH_SIDE``."""
    shorter = min(grey.shape)
    height, width = (min(side, _MAX_ASPECT_RATIO * shorter) for side in grey.shape)
    top, left = round((grey.shape[0] - height) / 2), round((grey.shape[1] - width) / 2)
    cropped = grey[None, None, top : top + height, left : left + width]
    size = [_PHOTOGRAPH_SIDE * side // shorter for side in (height, width)]
    return functional.interpolate(cropped, size, mode="bilinear", antialias=True)[0, 0]


def _read_video(path: Path, height: int, width: int) -> SourceImages:
    """Read a video's first frames at (height, width), and evenly spaced stills for the objects' textures."""
    unreadable = (
        f"source: {path} is not a readable video. Give a video file or a folder of JPEG or PNG images."
    )
    frames: list[np.ndarray] = []
    stills: list[Tensor] = []
    still_every = 1
    try:
        # Given a file object and no protocols, FFmpeg cannot follow a playlist to anything else.
        with path.open("rb") as file, av.open(file, "r", options={"protocol_whitelist": "none"}) as video:
            for index, frame in enumerate(video.decode(video=0)):
                if index * height * width >= _MAX_FOOTAGE_PIXELS:
                    break
                zoom = max(height / frame.height, width / frame.width)
                rows, columns = max(height, round(zoom * frame.height)), max(width, round(zoom * frame.width))
                small = frame.reformat(columns, rows, "gray", interpolation="AREA").to_ndarray()
                frames.append(small[(rows - height) // 2 :, (columns - width) // 2 :][:height, :width].copy())
                if index % still_every == 0:
                    stills.append(_photograph(torch.tensor(frame.to_ndarray(format="gray")) / 255))
                if len(stills) > _STILLS_FROM_FOOTAGE:
                    stills, still_every = stills[::2], 2 * still_every
    except (av.FFmpegError, IndexError, OSError) as error:
        raise InputError(unreadable) from error
    if not frames:
        raise InputError(unreadable)
    return SourceImages(stills, np.stack(frames) if len(frames) > 1 else None)
