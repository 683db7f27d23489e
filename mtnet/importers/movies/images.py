"""A folder of images, or a TIFF stack (also ImageJ's and OME's), as frames that are read on demand."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageOps

from mtnet._text import join_names
from mtnet.data.limits import require_movie_within
from mtnet.errors import InputError, warn
from mtnet.importers.containers.stored_arrays import MappedArray, RawArray, StoredArray
from mtnet.importers.names import natural_key

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp")
_FORMATS = ("PNG", "TIFF", "JPEG", "BMP", "PPM", "WEBP", "GIF")
_AXIS_NAMES = {"T": "frames", "Z": "slices", "C": "channels"}
_SECONDS = {"sec": 1.0, "s": 1.0, "msec": 1e-3, "ms": 1e-3, "min": 60.0}


def images_in(folder: Path) -> list[Path]:
    """The folder's images in natural order, so that frame2 comes before frame10."""
    files = [
        file for file in folder.iterdir() if file.suffix.lower() in IMAGE_SUFFIXES and file.name[0] != "."
    ]
    if not files:
        raise InputError(f"{folder} holds no images ({', '.join(IMAGE_SUFFIXES)}). Check the path.")
    files.sort(key=lambda file: natural_key(file.name))
    patterns = {re.sub(r"[0-9]+", "#", file.name.lower()): file.name for file in files}
    if len(patterns) > 1 and any("#" in pattern for pattern in patterns):
        raise InputError(
            f"{folder} holds images of several series, such as {join_names(patterns.values(), 3)}. "
            "Keep only one movie's frames in the folder."
        )
    numbers = [[int(digits) for digits in re.findall(r"[0-9]+", file.stem)] for file in files]
    steps = [
        (after[-1] - before[-1], file)
        for before, after, file in zip(numbers, numbers[1:], files, strict=False)
        if before and before[:-1] == after[:-1]
    ]
    usual = np.median([step for step, _ in steps] or [0])
    if jumps := [file.name for step, file in steps if step != usual]:
        warn(f"{folder}: the numbering jumps after {jumps[0]}. If an image is lost, later frames are early.")
    return files


class ImageArray:
    """A (time, row, column, colour) array, read from one file for each frame or from one file's pages."""

    def __init__(self, files: list[Path]) -> None:
        self.files = files
        with _opened(files[0]) as image:
            frames = len(files) if len(files) > 1 else getattr(image, "n_frames", 1)
            require_movie_within(frames, image.size, files[0])
            first = _pixels(image, files[0])
        self.shape, self.dtype = (frames, *first.shape), first.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        wanted, frames = range(self.shape[0])[index[0]], []
        is_stack = len(self.files) == 1
        for file in self.files if is_stack else self.files[index[0]]:
            with _opened(file) as image:
                if not is_stack and getattr(image, "n_frames", 1) > 1:
                    raise InputError(f"{file} has several pages. Import each stack alone, with --append.")
                for page in wanted if is_stack else [0]:
                    if is_stack:
                        image.seek(page)
                    frames.append(self._like_first(_pixels(image, file), file)[index[1:]].copy())
        return np.stack(frames)

    def _like_first(self, pixels: np.ndarray, file: Path) -> np.ndarray:
        """Give an image the first frame's colour channels, refusing another size or type."""
        # Writers store a picture as grey or as colour, whichever is smaller.
        if pixels.shape[2] > self.shape[3] and (pixels == pixels[..., :1]).all():
            pixels = pixels[..., :1]
        has_size = pixels.shape[:2] == self.shape[1:3] and pixels.shape[2] <= self.shape[3]
        if not has_size or pixels.dtype != self.dtype:
            raise InputError(
                f"{file} is {pixels.shape} {pixels.dtype}, but {self.files[0].name} is {self.shape[1:]} "
                f"{self.dtype}. Give every frame the same size and type."
            )
        return np.broadcast_to(pixels, self.shape[1:])


@contextmanager
def _opened(file: Path) -> Iterator[Image.Image]:
    """Open an image with Pillow, turning its errors and its warnings of damage into ``InputError``."""
    try:
        with warnings.catch_warnings():
            # Pillow only warns of a huge image, and of a stack that is cut short.
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            warnings.filterwarnings("error", "(?i).*(truncated|corrupt)")
            with Image.open(file, formats=_FORMATS) as image:
                yield image
    except InputError:
        raise
    except Exception as error:  # each of Pillow's decoders has errors of its own
        raise InputError(f"{file} is damaged or too large, or is no image ({error}). Replace it.") from error


def _pixels(image: Image.Image, file: Path) -> np.ndarray:
    """Return an opaque image as (row, column, colour), upright by its EXIF orientation."""
    image = ImageOps.exif_transpose(image) or image
    if image.has_transparency_data and np.asarray(image.convert("RGBA"))[..., 3].min() < 255:
        raise InputError(f"{file} is partly transparent. Flatten it onto the background that was shown.")
    if image.mode.startswith(("I", "F")):
        return np.asarray(image)[..., None]
    if image.mode in ("1", "L", "LA"):
        return np.asarray(image.convert("L"))[..., None]
    return np.asarray(image.convert("RGB"))


def read_imagej_stack(path: Path) -> tuple[StoredArray | None, float | None]:
    """Return (frames, frame rate in Hz) as an ImageJ or OME description gives them.

    The frames are ``None`` if Pillow can read them all, and the rate if none is stated. A hyperstack is
    refused, since its pages are not all frames.
    """
    if path.suffix.lower() not in (".tif", ".tiff"):
        return None, None
    try:
        with tifffile.TiffFile(path) as tiff:
            if not (tiff.is_imagej or tiff.is_ome):
                return None, None
            stated, page, pages = tiff.imagej_metadata or {}, tiff.pages.first, len(tiff.pages)
            sizes = dict(zip(tiff.series[0].axes, tiff.series[0].shape, strict=True)) if tiff.is_ome else {}
            dtype = np.dtype(page.dtype).newbyteorder(tiff.byteorder)
    except Exception:  # the plain reader then says what is wrong with the file
        return None, None
    # ImageJ calls the pictures of a plain stack slices, whatever they are.
    lengths = {name: int(stated.get(name, sizes.get(axis, 1))) for axis, name in _AXIS_NAMES.items()}
    if lengths["channels"] > 1 or min(lengths["frames"], lengths["slices"]) > 1:
        layout = ", ".join(f"{length:,} {name}" for name, length in lengths.items() if length > 1)
        raise InputError(
            f"{path} is an ImageJ or OME hyperstack of {layout}, so its pages are not one movie's frames. "
            "Save one channel and slice (Image > Duplicate); if the channels are time, swap them in Image > "
            "Properties."
        )
    interval, seconds_per_unit = stated.get("finterval", 0), _SECONDS.get(stated.get("tunit", "sec"), 0)
    seconds = interval * seconds_per_unit if isinstance(interval, int | float) else 0
    frame_rate, frames = 1 / seconds if seconds > 0 else None, int(stated.get("images", pages))
    if frames <= pages:
        return None, frame_rate
    # ImageJ writes a stack of over 4 GB with one directory, and the other pictures right after the first.
    shape = (frames, page.imagelength, page.imagewidth, page.samplesperpixel)
    require_movie_within(frames, shape[1:3], path)
    if pages > 1 or path.stat().st_size < page.dataoffsets[0] + math.prod(shape) * dtype.itemsize:
        raise InputError(
            f"{path} is truncated: ImageJ states {frames:,} pictures, but it has fewer. Copy it again."
        )
    if not page.is_contiguous or page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        raise InputError(
            f"{path} is a compressed or indexed-colour ImageJ stack. Save it as plain grey or RGB."
        )
    is_inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and dtype.kind == "u"
    stack = RawArray(path, page.dataoffsets[0], shape, dtype)
    return MappedArray(stack, np.invert if is_inverted else np.asarray, dtype.newbyteorder("=")), frame_rate
