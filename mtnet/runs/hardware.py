"""A run's devices: checked before any work is done, and carried over when it is resumed or refitted."""

from importlib.util import find_spec

import torch
from lightning.pytorch.utilities import rank_zero_only

from mtnet.errors import InputError, require_count, warn
from mtnet.fitting.gradient.trainer import check_options
from mtnet.fitting.hardware.cluster import check_launch
from mtnet.fitting.hardware.placement import batch_scale_for, may_use_several_processes, placement_of
from mtnet.models.devices import device_name
from mtnet.runs.config import Config, read_flag, uses_method

# These concern the first fit's processes and files. More processes would each start the command again.
_NOT_FOR_REFITS = ("strategy", "plugins", "logger", "profiler", "default_root_dir", "enable_checkpointing")
_HALF_PRECISIONS = ("16", "bf16", "16-mixed", "bf16-mixed")
# Below this, torch.compile raises GPUTooOldForTriton.
_MIN_TRITON_CAPABILITY = (7, 0)
EARLY_STOPPING = "lightning.pytorch.callbacks.EarlyStopping"


def checked_hardware(config: Config) -> Config:
    """``config`` with a number for ``batch_scale``, once its ``trainer`` is known to work on this machine."""
    trainer = config["trainer"]
    placement = placement_of(trainer)
    check_options(trainer, placement.processes)
    check_launch(placement.processes, placement.nodes)
    if placement.processes == 1 and str(trainer.get("strategy")).startswith("ddp"):
        warn(
            f"trainer=ddp has only one device here ({placement.device}), so one process does the whole fit. "
            "Ask for more GPUs, or on CPUs say how many processes, as in trainer.devices=2."
        )
    compiled = read_flag(config, "compile")
    if compiled and not uses_method(config, "gradient"):
        warn("compile=true speeds up gradient fits alone, not this one.")
    elif compiled and placement.device.type == "cuda":
        _require_triton(placement.devices)
    scale = config.get("batch_scale")
    scale = batch_scale_for(placement) if scale is None else scale
    require_count("batch_scale", scale)
    return config | {"batch_scale": scale}


def _require_triton(gpus: tuple[torch.device, ...]) -> None:
    """Refuse ``compile=true`` now, where PyTorch would fail with a traceback at the first step."""
    if find_spec("triton") is None:
        raise InputError(
            "compile=true needs Triton on a GPU, and it is not installed. Leave compile out, or install "
            "the version that your PyTorch requires (pip install triton; on Windows, triton-windows)."
        )
    for gpu in gpus:
        if torch.cuda.get_device_capability(gpu) < _MIN_TRITON_CAPABILITY:
            raise InputError(
                f"compile=true needs Triton, which does not support {device_name(gpu)}: its compute "
                "capability is below 7.0. Leave compile out."
            )


def scoring_device(config: Config) -> torch.device:
    """The device for scoring and probing: the fit's, unless that is Apple's, which lacks float64."""
    device = placement_of(config["trainer"]).device
    return torch.device("cpu") if device.type == "mps" else device


def is_secondary_process(trainer: Config) -> bool:
    """Whether this process has a rank above 0 in a distributed fit."""
    shared = may_use_several_processes(trainer) and placement_of(trainer).processes > 1
    return shared and bool(getattr(rank_zero_only, "rank", 0))


def trainer_for_refits(trainer: Config, device: torch.device) -> Config:
    """A run's settings for one process on ``device``, whatever it was made on, with no files written."""
    kept = {key: value for key, value in trainer.items() if key not in _NOT_FOR_REFITS}
    on_cpu = device.type == "cpu"
    kept |= {"accelerator": "cpu" if on_cpu else "gpu", "devices": 1 if on_cpu else [device.index or 0]}
    kept["num_nodes"] = 1
    if on_cpu and str(kept.get("precision")) in _HALF_PRECISIONS:
        kept["precision"] = "auto"
    if callbacks := kept.get("callbacks"):
        if isinstance(callbacks, dict):
            callbacks = [callbacks] if "_target_" in callbacks else list(callbacks.values())
        kept["callbacks"] = [one for one in map(_callback_for_refits, callbacks) if one]
    return kept


def _callback_for_refits(callback: object) -> object:
    """Of Lightning's own callbacks only early stopping is kept: others may write wherever a config says."""
    if not isinstance(callback, dict) or not str(callback.get("_target_")).startswith("lightning."):
        return callback
    target = callback["_target_"]
    if target.endswith(".EarlyStopping"):
        return callback | {"_target_": EARLY_STOPPING}
    warn(f"The run's callback {target} is left out of its refits.")
    return None
