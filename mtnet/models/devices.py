"""Choose a device that the installed PyTorch can run on, and keep its float32 at full precision."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch

from mtnet.errors import InputError, MtnetWarning

Device = str | torch.device

# Jetson modules. Before CUDA 13.2 they run no binaries but their own (torch.cuda.DEVICE_REQUIREMENT).
_JETSON_CAPABILITIES = ((5, 3), (6, 2), (7, 2), (8, 7), (10, 1))
# PyTorch's precision settings are global: ``full_float32``'s first caller sets them, and its last restores.
_lock, _restore, _callers = threading.Lock(), ExitStack(), 0


def gpu_count() -> int:
    """The number of CUDA devices that this process sees, whether or not PyTorch has kernels for them."""
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def gpu(index: int = 0) -> torch.device:
    """The CUDA device with this index."""
    return torch.device("cuda", index)


def choose_device(name: Device = "auto") -> torch.device:
    """The device for "cpu", "cuda", "cuda:N" or "auto", which is the first usable GPU or else the CPU."""
    if isinstance(name, torch.device) and name.type != "cuda":
        return name
    if name in ("cpu", "auto"):
        usable = usable_gpus() if name == "auto" else []
        return gpu(usable[0]) if usable else torch.device("cpu")
    kind, colon, number = str(name).partition(":")
    if kind not in ("cuda", "gpu") or (colon and not number.isdecimal()):
        raise InputError(f"device must be auto, cpu, cuda or cuda:N; got {name!r}.")
    index = int(number or 0)
    if index >= gpu_count():
        raise InputError(f"device is {name}, but {gpus_found()}. Leave it at auto.")
    if problem := missing_kernels(index):
        raise InputError(f"device is {name}, but {problem}")
    return gpu(index)


def usable_gpus() -> list[int]:
    """The indices of the GPUs that PyTorch has kernels for. Warns, with what to install, of any other."""
    problems = [missing_kernels(index) for index in range(gpu_count())]
    usable = [index for index, problem in enumerate(problems) if problem is None]
    if problem := next(filter(None, problems), None):
        outcome = "A GPU is left out" if usable else "The CPU is used"
        # With this line as its origin, the warning is shown once however many callers ask.
        warnings.warn(f"{outcome}, since {problem}", MtnetWarning, stacklevel=1)
    return usable


def missing_kernels(index: int) -> str | None:
    """A message that says what to install if PyTorch has no kernels for GPU ``index``, or else ``None``."""
    targets = torch.cuda.get_arch_list()
    if torch.version.hip or not targets:
        return None
    capability = torch.cuda.get_device_capability(index)
    if any(_runs_on(target, capability) for target in targets):
        return None
    if (5, 0) <= capability < (7, 5) and capability not in _JETSON_CAPABILITIES:
        # CUDA 13 dropped Maxwell, Pascal and Volta. PyTorch's builds for 12.6 keep all three.
        advice = (
            "Install its build for CUDA 12.6: pip install --force-reinstall torch "
            "--index-url https://download.pytorch.org/whl/cu126"
        )
    elif capability < (5, 0):
        advice = "No PyTorch that mtnet works with supports this GPU."
    else:
        advice = "Install a build that supports it, from https://pytorch.org/get-started/locally/"
    return (
        f"PyTorch {torch.__version__} has no kernels for {device_name(gpu(index))}, which is "
        f"sm_{capability[0]}{capability[1]}; it was built for {', '.join(targets)}. {advice}"
    )


def _runs_on(target: str, capability: tuple[int, int]) -> bool:
    """Whether code compiled for a target such as "sm_86" runs on a GPU of this compute capability.

    A binary ("sm_") runs on its own and later minor versions of one major version. The driver compiles PTX
    ("compute_") for any later GPU. The suffix "a" ties either to one version, and "f" to one major version.
    """
    if not (match := re.fullmatch(r"(sm|compute)_(\d+)(\d)([af]?)", target)):
        # A kind of target that is unknown here should not keep anyone from their GPU.
        return True
    kind, major, minor, suffix = match.groups()
    built_for = (int(major), int(minor))
    if kind == "compute" and not suffix:
        return capability >= built_for
    cuda_version = tuple(int(part) for part in (torch.version.cuda or "0").split("."))
    if suffix == "a" or (capability in _JETSON_CAPABILITIES and cuda_version < (13, 2)):
        return capability == built_for
    return capability[0] == built_for[0] and capability >= built_for


def gpus_found() -> str:
    """A clause for error messages, such as "PyTorch finds no CUDA GPU"."""
    count = gpu_count()
    return f"PyTorch finds {count or 'no'} CUDA GPU{'s' * (count > 1)}{', counted from 0' * bool(count)}"


def device_name(device: torch.device) -> str:
    """Such as "cpu" or "cuda:0 (NVIDIA A100)"."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)


@contextmanager
def full_float32() -> Iterator[None]:
    """Turn TF32 off, and restore the caller's settings on exit. ``@full_float32()`` decorates a function.

    By default cuDNN rounds the inputs of a float32 convolution to TF32's 10 bits of mantissa, and
    ``torch.set_float32_matmul_precision`` allows that, or bfloat16, in matrix products. Operations that
    autocast runs in half precision are not affected.
    """
    global _callers
    with _lock:
        if not _callers:
            _restore.enter_context(_without_tf32())
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _restore.close()


@contextmanager
def _without_tf32() -> Iterator[None]:
    """Set both the older flags and the per-operation ``fp32_precision`` of PyTorch 2.9, so that they agree.

    Reading an older flag raises an error while the two disagree, and Lightning reads one.
    """
    backends: Any = torch.backends  # Its attributes depend on PyTorch's version.
    cuda, cudnn, mkldnn = backends.cuda, backends.cudnn, backends.mkldnn
    operations = []
    if hasattr(backends, "fp32_precision"):
        operations = [cuda.matmul, cudnn.conv, cudnn.rnn, mkldnn.matmul, mkldnn.conv]
    precisions = [operation.fp32_precision for operation in operations]

    for operation in operations:
        operation.fp32_precision = "ieee"
    matmul_precision = torch.get_float32_matmul_precision()
    try:
        cudnn_allows_tf32 = cudnn.allow_tf32
    except RuntimeError:
        # The flag disagrees with "ieee", so it is on.
        cudnn_allows_tf32 = True

    try:
        torch.set_float32_matmul_precision("highest")
        cudnn.allow_tf32 = False
        for operation in operations:
            operation.fp32_precision = "ieee"
        yield
    finally:
        torch.set_float32_matmul_precision(matmul_precision)
        cudnn.allow_tf32 = cudnn_allows_tf32
        for operation, precision in zip(operations, precisions, strict=True):
            # "none" inherits the backend's setting, and reads as that setting.
            operation.fp32_precision = "none"
            if operation.fp32_precision != precision:
                operation.fp32_precision = precision
