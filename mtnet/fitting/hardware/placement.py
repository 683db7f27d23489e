"""The devices and precision that the ``trainer`` settings ask for."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from mtnet.errors import InputError, MtnetWarning, require_choice, require_count
from mtnet.fitting.hardware.cluster import tasks_per_node
from mtnet.models import devices

# Lightning's names, and ours for the reader.
PRECISIONS = {
    "32-true": "float32",
    "64-true": "float64",
    "bf16-mixed": "mixed bfloat16 and float32",
    "16-mixed": "mixed float16 and float32",
}
_SHORT_PRECISIONS = {"32": "32-true", "64": "64-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_EVERY_DEVICE = ("auto", "-1")
_USED_BY_EVERY_METHOD = ("max_epochs", "accelerator", "devices", "num_nodes", "precision")
# A batch of the usual size peaks well below this, so each such share of a GPU's memory takes one more.
_BYTES_PER_BATCH, _MOST_BATCH_SCALE = 4 * 2**30, 4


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
        """The first process's."""
        return self.devices[0]

    @property
    def processes(self) -> int:
        return len(self.devices) * self.nodes

    def record(self) -> dict[str, Any]:
        """Plain values, for a model's ``about["computed_on"]``."""
        return {
            "device": devices.device_name(self.device),
            "precision": PRECISIONS[self.precision],
            "processes": self.processes,
            "threads": torch.get_num_threads(),
        }

    def __str__(self) -> str:
        count = torch.get_num_threads()
        threads = f" with {count} thread{'s' * (count > 1)}" * (self.device.type == "cpu")
        others = f", as the first of {self.processes} processes" * (self.processes > 1)
        return f"{devices.device_name(self.device)}{threads}, in {PRECISIONS[self.precision]}{others}"


def placement_of(trainer: Mapping[str, Any]) -> Placement:
    """Read ``accelerator``, ``devices``, ``num_nodes`` and ``precision`` as Lightning does, and check them.

    Unlike Lightning's, "auto" never chooses Apple's GPUs, which lack float64.
    """
    accelerator, nodes = trainer.get("accelerator", "auto"), trainer.get("num_nodes", 1)
    require_choice("trainer.accelerator", accelerator, ("auto", "cpu", "gpu", "cuda", "mps"))
    require_count("trainer.num_nodes", nodes)
    wanted = _wanted_devices(trainer.get("devices", 1))
    if accelerator in ("gpu", "mps") and torch.backends.mps.is_available():
        chosen = [torch.device("mps", 0)]
    elif accelerator == "cpu" or (accelerator == "auto" and not devices.gpu_count()):
        chosen = [torch.device("cpu")] * _cpu_processes(wanted, nodes)
    elif accelerator == "mps" or not devices.gpu_count():
        raise InputError(
            f"trainer.accelerator is {accelerator}, but PyTorch finds no such device here. "
            "Set trainer.accelerator=auto."
        )
    else:
        indices = wanted if isinstance(wanted, list) else list(range(wanted or devices.gpu_count()))
        if max(indices) >= devices.gpu_count():
            raise InputError(f"trainer.devices is {trainer['devices']}, but {devices.gpus_found()}.")
        chosen = [devices.gpu(index) for index in indices]
    return Placement(tuple(chosen), _precision(trainer.get("precision", "auto"), chosen[0]), nodes)


def may_use_several_processes(trainer: Mapping[str, Any]) -> bool:
    """Whether these settings could spread one fit over processes, on some machine."""
    wanted = _wanted_devices(trainer.get("devices", 1))
    return (len(wanted) if isinstance(wanted, list) else wanted) != 1 or trainer.get("num_nodes", 1) != 1


def choose_precision(device_type: str) -> str:
    """Mixed precision on CUDA, in bfloat16 where the hardware has it; on a CPU it would only be slower."""
    if device_type != "cuda":
        return "32-true"
    return "bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "16-mixed"


def without_lightning(trainer: Mapping[str, Any], method: str, precision: str = "32-true") -> Placement:
    """The placement of a method with its own loop, with a warning of the settings that it cannot follow."""
    asked = placement_of(trainer)
    unused = [key for key in trainer if key not in _USED_BY_EVERY_METHOD]
    if trainer.get("precision", "auto") != "auto" and asked.precision != precision:
        unused.append("precision")
    if asked.device.type == "mps":
        unused.append("accelerator")
    if unused:
        message = (
            f"{method} does not run under Lightning, and computes in {PRECISIONS[precision]}, so this has no "
            f"effect: {', '.join(f'trainer.{key}' for key in unused)}."
        )
        warnings.warn(message, MtnetWarning, stacklevel=2)
    return Placement((asked.device,) if asked.device.type != "mps" else Placement.devices, precision)


def batch_scale_for(placement: Placement) -> int:
    """How many of a CPU's batches make one batch here."""
    if placement.device.type != "cuda":
        return 1
    memory = torch.cuda.get_device_properties(placement.device).total_memory
    return min(_MOST_BATCH_SCALE, max(1, round(memory / _BYTES_PER_BATCH)) * placement.processes)


def _wanted_devices(setting: Any) -> list[int] | int | None:
    """Indices, a count, or ``None`` for all."""
    if str(setting) in _EVERY_DEVICE:
        return None
    parts = setting.rstrip(",").split(",") if isinstance(setting, str) and "," in setting else setting
    if isinstance(parts, list | tuple):
        indices = [int(part) for part in parts if str(part).strip().isdecimal()]
        if indices and len(set(indices)) == len(parts):
            return indices
    elif str(setting).isdecimal() and int(setting):
        return int(setting)
    raise InputError(
        f"trainer.devices must be a count, auto, or a list of different GPUs such as [0,2]; got {setting!r}."
    )


def _cpu_processes(wanted: list[int] | int | None, nodes: int) -> int:
    if not isinstance(wanted, list):
        return wanted or tasks_per_node(nodes)
    if len(wanted) > 1:
        raise InputError(
            f"trainer.devices={wanted} names GPUs, but this fit runs on the CPU. "
            f"For processes on the CPU give their number: trainer.devices={len(wanted)}."
        )
    return 1


def _precision(setting: Any, device: torch.device) -> str:
    name = _SHORT_PRECISIONS.get(str(setting), str(setting))
    if name in ("auto", "None"):
        return choose_precision(device.type)
    if name in ("16-true", "bf16-true"):
        raise InputError(
            f"trainer.precision={name} would keep the weights in half precision, where the optimizer's steps "
            f"are lost in rounding. Use {name.replace('true', 'mixed')}, or auto."
        )
    require_choice("trainer.precision", name, ("auto", *PRECISIONS))
    if name == "16-mixed" and device.type == "cpu":
        message = "trainer.precision=16-mixed needs a GPU; on the CPU, bf16-mixed is used in its place."
        warnings.warn(message, MtnetWarning, stacklevel=2)
        return "bf16-mixed"
    return name
