"""Saving the manual's pictures small."""

import io
from pathlib import Path

from PIL import Image

IMAGES = Path(__file__).resolve().parents[1] / "images"


def save_picture(figure, path, dpi=90):
    """A PNG with a palette, which is a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, facecolor="white")
    picture = Image.open(buffer).convert("RGB")
    picture.quantize(255, dither=Image.Dither.NONE).save(path, optimize=True)
