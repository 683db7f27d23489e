"""TF32 is off while mtnet computes, and the user's settings come back."""

import threading

import pytest
import small
import torch

import mtnet
from mtnet.models.devices import full_float32

backends = torch.backends
OPERATIONS = []
if hasattr(backends, "fp32_precision"):
    OPERATIONS = [backends.cuda.matmul, backends.cudnn.conv, backends.mkldnn.matmul, backends.mkldnn.conv]
per_operation = pytest.mark.skipif(not OPERATIONS, reason="needs the settings of PyTorch 2.9")
FULL = ["highest", False, False, *["ieee"] * len(OPERATIONS)]


def settings():
    flags = []
    for read in (
        torch.get_float32_matmul_precision,
        lambda: backends.cuda.matmul.allow_tf32,
        lambda: backends.cudnn.allow_tf32,
    ):
        try:
            flags.append(read())
        except RuntimeError:
            flags.append("disagrees with fp32_precision")
    return [*flags, *(operation.fp32_precision for operation in OPERATIONS)]


@pytest.fixture(autouse=True)
def default_settings_afterwards():
    yield
    torch.set_float32_matmul_precision("highest")
    for owner in [backends, *OPERATIONS] if OPERATIONS else []:
        owner.fp32_precision = "none"
    backends.cudnn.allow_tf32 = True


@pytest.mark.parametrize(
    "choose",
    [
        lambda: None,
        lambda: torch.set_float32_matmul_precision("medium"),
        lambda: setattr(backends.cuda.matmul, "allow_tf32", True),
        lambda: setattr(backends.cudnn, "allow_tf32", False),
        pytest.param(lambda: setattr(backends, "fp32_precision", "tf32"), marks=per_operation),
        pytest.param(lambda: setattr(backends.cuda.matmul, "fp32_precision", "tf32"), marks=per_operation),
        pytest.param(lambda: setattr(backends.cudnn.conv, "fp32_precision", "ieee"), marks=per_operation),
    ],
)
def test_any_settings_come_back_even_after_an_error(choose):
    choose()
    before = settings()
    with pytest.raises(ZeroDivisionError), full_float32():
        with full_float32():
            assert settings() == FULL
        assert settings() == FULL
        raise ZeroDivisionError
    assert settings() == before != FULL


def test_every_stage_of_a_fit_and_of_a_prediction_runs_without_tf32():
    torch.set_float32_matmul_precision("medium")
    before, seen = settings(), []
    with torch.nn.modules.module.register_module_forward_pre_hook(lambda *_: seen.append(settings())):
        model = mtnet.fit(small.recording(200), overrides=[*small.SETTINGS, "method.steps_per_epoch=1"])
        in_fit = len(seen)
        model.predict(small.noise_movie())
    assert 0 < in_fit < len(seen) and all(one == FULL for one in seen)
    assert settings() == before


def test_overlapping_threads_restore_the_settings_once():
    before, entered, leave = settings(), threading.Event(), threading.Event()

    @full_float32()
    def work():
        entered.set()
        leave.wait()

    thread = threading.Thread(target=work)
    thread.start()
    entered.wait()
    with full_float32():
        leave.set()
        thread.join()
        assert settings() == FULL
    assert settings() == before
