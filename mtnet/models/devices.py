"""Which device to compute on."""

import torch

from mtnet.errors import InputError

Device = str | torch.device


def gpu_count() -> int:
    """How many CUDA devices this process can use."""
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def gpu(index: int = 0) -> torch.device:
    return torch.device("cuda", index)


def choose_device(name: Device = "auto") -> torch.device:
    """The device for "cpu", "cuda" or "cuda:N"; "auto" is the first GPU if there is one."""
    if isinstance(name, torch.device) and name.type != "cuda":
        return name
    kind, colon, number = str(name).partition(":")
    if name == "cpu" or (name == "auto" and not gpu_count()):
        return torch.device("cpu")
    if name != "auto" and (kind not in ("cuda", "gpu") or (colon and not number.isdecimal())):
        raise InputError(f"device must be auto, cpu, cuda or cuda:N; got {name!r}.")
    if int(number or 0) >= gpu_count():
        raise InputError(f"device is {name}, but {gpus_found()}. Leave it at auto.")
    return gpu(int(number or 0))


def gpus_found() -> str:
    """A clause for error messages."""
    count = gpu_count()
    return f"PyTorch finds {count or 'no'} CUDA GPU{'s' * (count > 1)}{', counted from 0' * bool(count)}"


def device_name(device: torch.device) -> str:
    """Such as "cpu" or "cuda:0 (NVIDIA A100)"."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)
