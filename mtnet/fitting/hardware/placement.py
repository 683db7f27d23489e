"""The devices and precision that the ``trainer`` settings ask for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from mtnet._text import pluralize
from mtnet.errors import InputError, require_choice, require_count, warn
from mtnet.fitting.hardware.cluster import tasks_per_node
from mtnet.models import devices

# Lightning's name for each precision, and how it is printed.
PRECISIONS = {
    "32-true": "float32",
    "64-true": "float64",
    "bf16-mixed": "mixed bfloat16 and float32",
    "16-mixed": "mixed float16 and float32",
}
_SHORT_PRECISIONS = {"32": "32-true", "64": "64-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_USED_BY_EVERY_METHOD = ("max_epochs", "accelerator", "devices", "num_nodes", "precision")
# A batch of the usual size peaks well below this, so each such share of a GPU's memory takes one more.
_BYTES_PER_BATCH, _MAX_BATCH_SCALE_PER_GPU = 4 * 2**30, 4
# Ampere is the first generation that computes in bfloat16; earlier GPUs emulate it slowly.
_MIN_BFLOAT16_CAPABILITY = (8, 0)


@dataclass(frozen=True)
class Placement:
    """Where a fit runs.

    Attributes:
        devices: those of one node, one for each process.
        precision: a key of ``PRECISIONS``.
    """

    devices: tuple[torch.device, ...] = (torch.device("cpu"),)
    precision: str = "32-true"
    nodes: int = 1

    @property
    def device(self) -> torch.device:
        """The device of the first process."""
        return self.devices[0]

    @property
    def processes(self) -> int:
        return len(self.devices) * self.nodes

    def record(self) -> dict[str, Any]:
        """The device, precision, processes and threads, as stored in ``about["computed_on"]``."""
        return {
            "device": devices.device_name(self.device),
            "precision": PRECISIONS[self.precision],
            "processes": self.processes,
            "threads": torch.get_num_threads(),
        }

    def __str__(self) -> str:
        threads = f" with {pluralize(torch.get_num_threads(), 'thread')}" if self.device.type == "cpu" else ""
        others = f", as the first of {self.processes} processes" if self.processes > 1 else ""
        return f"{devices.device_name(self.device)}{threads}, in {PRECISIONS[self.precision]}{others}"


def placement_of(trainer: Mapping[str, Any]) -> Placement:
    """Read ``accelerator``, ``devices``, ``num_nodes`` and ``precision`` as Lightning does, and check them.

    Unlike Lightning's, "auto" never chooses Apple's GPUs, which lack float64, nor a GPU that PyTorch has no
    kernels for.
    """
    accelerator, nodes = trainer.get("accelerator", "auto"), trainer.get("num_nodes", 1)
    require_choice("trainer.accelerator", accelerator, ("auto", "cpu", "gpu", "cuda", "mps"))
    require_count("trainer.num_nodes", nodes)
    wanted = _parse_devices(trainer.get("devices", 1))
    if accelerator in ("gpu", "mps") and torch.backends.mps.is_available():
        chosen = [torch.device("mps", 0)]
    elif accelerator not in ("auto", "cpu") and (accelerator == "mps" or not devices.gpu_count()):
        raise InputError(
            f"trainer.accelerator is {accelerator}, but PyTorch finds no such device here. "
            "Set trainer.accelerator=auto."
        )
    else:
        gpus = [] if accelerator == "cpu" else _choose_gpus(wanted, required=accelerator != "auto")
        chosen = gpus or [torch.device("cpu")] * _cpu_processes(wanted, nodes)
    return Placement(tuple(chosen), _parse_precision(trainer.get("precision", "auto"), chosen), nodes)


def may_use_several_processes(trainer: Mapping[str, Any]) -> bool:
    """Whether these settings could spread one fit over processes, on some machine."""
    wanted = _parse_devices(trainer.get("devices", 1))
    return (len(wanted) if isinstance(wanted, list) else wanted) != 1 or trainer.get("num_nodes", 1) != 1


def choose_precision(*chosen: devices.Device) -> str:
    """Lightning's precision for "auto": mixed on GPUs, in bfloat16 if every one of them has it.

    On a CPU mixed precision would only be slower.
    """
    if any(torch.device(device).type != "cuda" for device in chosen):
        return "32-true"
    return "bf16-mixed" if all(map(_has_bfloat16, chosen)) else "16-mixed"


def without_lightning(trainer: Mapping[str, Any], method: str, precision: str = "32-true") -> Placement:
    """The placement of a method with its own loop, with a warning of the settings that it cannot follow."""
    asked = placement_of(trainer)
    unused = [key for key in trainer if key not in _USED_BY_EVERY_METHOD]
    if trainer.get("precision", "auto") != "auto" and asked.precision != precision:
        unused.append("precision")
    if asked.device.type == "mps":
        unused.append("accelerator")
    if unused:
        warn(
            f"{method} does not run under Lightning, and computes in {PRECISIONS[precision]}, so this has no "
            f"effect: {', '.join(f'trainer.{key}' for key in unused)}."
        )
    return Placement((asked.device,) if asked.device.type != "mps" else Placement.devices, precision)


def batch_scale_for(placement: Placement) -> int:
    """The size of a batch here, as a multiple of a CPU's.

    The GPUs take equal shares of a batch, so the smallest one's memory sets the share.
    """
    if placement.device.type != "cuda":
        return 1
    memory = min(torch.cuda.get_device_properties(device).total_memory for device in placement.devices)
    share = min(_MAX_BATCH_SCALE_PER_GPU, max(1, round(memory / _BYTES_PER_BATCH)))
    return share * placement.processes


def _has_bfloat16(device: devices.Device) -> bool:
    # torch.cuda.is_bf16_supported asks the current GPU, whichever is chosen.
    return bool(torch.version.hip) or torch.cuda.get_device_capability(device) >= _MIN_BFLOAT16_CAPABILITY


def _choose_gpus(wanted: list[int] | int | None, required: bool) -> list[torch.device]:
    """The GPUs that ``trainer.devices`` asks for; none if none is usable and the CPU will do."""
    if not required and not devices.usable_gpus():
        return []
    count = devices.gpu_count()
    needed = max(wanted) + 1 if isinstance(wanted, list) else wanted or 1
    if needed > count:
        raise InputError(f"trainer.devices is {wanted}, but {devices.gpus_found()}.")
    problems = [devices.missing_kernels(index) for index in range(count)]
    if isinstance(wanted, list):
        indices = wanted
    else:
        usable_first = sorted(range(count), key=lambda index: problems[index] is not None)
        indices = usable_first[: wanted or problems.count(None) or 1]
    for index in indices:
        if problems[index]:
            raise InputError(f"trainer.accelerator and devices ask for GPU {index}, but {problems[index]}")
    return [devices.gpu(index) for index in indices]


def _parse_devices(setting: object) -> list[int] | int | None:
    """Parse ``trainer.devices`` into GPU indices, a count, or ``None`` for all.

    Lightning's own parser would do only on a machine that has the GPUs, which a cluster's login node lacks.
    """
    if str(setting) in ("auto", "-1"):
        return None
    parts = setting.rstrip(",").split(",") if isinstance(setting, str) and "," in setting else setting
    if isinstance(parts, list | tuple):
        indices = [int(part) for part in parts if str(part).strip().isdecimal()]
        if indices and len(set(indices)) == len(parts):
            return indices
    elif str(setting).isdecimal() and (count := int(str(setting))):
        return count
    raise InputError(
        f"trainer.devices must be a count, auto, or a list of different GPUs such as [0,2]; got {setting!r}."
    )


def _cpu_processes(wanted: list[int] | int | None, nodes: int) -> int:
    """The number of processes on each node, for a fit on the CPU."""
    if not isinstance(wanted, list):
        return wanted or tasks_per_node(nodes)
    if len(wanted) > 1:
        raise InputError(
            f"trainer.devices={wanted} names GPUs, but this fit runs on the CPU. "
            f"For processes on the CPU give their number: trainer.devices={len(wanted)}."
        )
    return 1


def _parse_precision(setting: object, chosen: list[torch.device]) -> str:
    """The key of ``PRECISIONS`` that ``trainer.precision`` gives on these devices."""
    name = _SHORT_PRECISIONS.get(str(setting), str(setting))
    if name in ("auto", "None"):
        return choose_precision(*chosen)
    if name in ("16-true", "bf16-true"):
        raise InputError(
            f"trainer.precision={name} would keep the weights in half precision, where the optimizer's steps "
            f"are lost in rounding. Use {name.replace('true', 'mixed')}, or auto."
        )
    require_choice("trainer.precision", name, ("auto", *PRECISIONS))
    if name == "16-mixed" and chosen[0].type == "cpu":
        warn("trainer.precision=16-mixed needs a GPU; on the CPU, bf16-mixed is used in its place.")
        return "bf16-mixed"
    return name
