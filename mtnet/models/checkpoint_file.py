"""Checkpoints: tensors and plain values only. ``docs/formats.md`` describes their contents."""

import hashlib
import io
import pickle
import platform
import zipfile
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from mtnet._files import PathLike, atomic_write, existing_file
from mtnet._version import __version__
from mtnet.errors import InputError
from mtnet.layers.stage import plain, serialize_chain

if TYPE_CHECKING:
    from mtnet.models.cascade import Cascade

FORMAT = "mtnet-checkpoint"
FORMAT_VERSION = 3


def library_versions() -> dict[str, str]:
    """The versions that a model's predictions depend on."""
    versions = {"mtnet": __version__, "torch": torch.__version__, "numpy": np.__version__}
    return plain({"python": platform.python_version(), **versions})


def checkpoint_contents(model: "Cascade") -> dict[str, Any]:
    """Return what a checkpoint holds, as a snapshot that later training does not change."""
    attachments = {name: part.options for name, part in model.attachments().items()}
    return {
        "format": FORMAT,
        "format_version": _oldest_version_for(attachments),
        **attachments,
        "stages": serialize_chain(model.stages),
        "noise": model.noise.options,
        "neurons": model.neurons,
        "weights": {name: tensor.detach().cpu().clone() for name, tensor in model.state_dict().items()},
        "frozen": [name for name, parameter in model.named_parameters() if not parameter.requires_grad],
        "about": plain(model.about),
        "versions": library_versions(),
    }


def _oldest_version_for(attachments: Mapping[str, Mapping[str, Any]]) -> int:
    """The lowest format version that can hold these attachments, so that earlier releases can open it."""
    if "noise_lags" in attachments.get("observation", {}):
        return 3
    return 2 if attachments else 1


def weights_digest(model: torch.nn.Module) -> str:
    """The SHA-256 of a model's weights, which ties a file of results to the fit that it came from."""
    weights = (tensor.cpu().numpy().tobytes() for tensor in model.state_dict().values())
    return hashlib.sha256(b"".join(weights)).hexdigest()


def write_checkpoint(contents: Mapping[str, Any], path: PathLike) -> None:
    """Write atomically: after a kill or a full disk, the earlier file is still whole."""
    serialized = io.BytesIO()
    torch.save(dict(contents), serialized)
    with atomic_write(path) as partial:
        partial.write_bytes(serialized.getbuffer())


def read_checkpoint(path: PathLike) -> dict[str, Any]:
    """Return a checkpoint's contents, after checking its checksums, format and version."""
    file = existing_file(path, "checkpoint")
    damaged = f"{file} is not an mtnet checkpoint, or is truncated or damaged. Give a run's best.ckpt."
    try:
        # torch.load skips the archive's checksums, and would take flipped bits for weights.
        with zipfile.ZipFile(file) as archive:
            # torch.save does not compress, so an archive that unpacks to more is not one of ours.
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > file.stat().st_size or archive.testzip() is not None:
                raise InputError(damaged)
        contents = torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{file} holds Python objects other than tensors and plain values, so it was not opened. "
            "Give a checkpoint that mtnet wrote."
        ) from error
    except (zipfile.BadZipFile, RuntimeError, EOFError, ValueError, KeyError) as error:
        raise InputError(damaged) from error
    if not isinstance(contents, dict) or contents.get("format") != FORMAT:
        raise InputError(damaged)
    version = contents.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{file}: format_version is {version}; this mtnet reads up to {FORMAT_VERSION}. Upgrade mtnet."
        )
    return contents
