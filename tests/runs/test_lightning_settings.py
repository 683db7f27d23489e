import csv

import numpy as np
import pytest
import small
import torch
from lightning.pytorch import Callback

import mtnet
from mtnet.analysis.comparison import log_likelihoods
from mtnet.runs.config import compose_config
from mtnet.runs.pipeline import fit_model, prepare

DATA = small.recording(300).select(["a"])
BRIEF = [*small.SETTINGS, "trainer.max_epochs=3", "method.steps_per_epoch=4", "drift=false"]
BRIEF += ["find_fields=false", "trainer.accelerator=cpu"]


def fit(*overrides, folder=None, **trainer):
    config = compose_config([*BRIEF, *overrides])
    config["trainer"] |= trainer
    model, recording = prepare(config, DATA)
    return fit_model(config, model, recording, folder), recording


class Rig(Callback):
    """Makes the validation loss least at one step, and notes the weights of every check."""

    def __init__(self, best_step):
        self.best_step, self.weights = best_step, {}

    def on_train_start(self, trainer, module):
        real = module.validation_loss

        def rigged():
            real()
            self.weights[trainer.global_step] = module.snapshot()["weights"]
            return float(abs(trainer.global_step - self.best_step))

        module.validation_loss = rigged


@pytest.mark.parametrize(
    ("schedule", "checked", "best"),
    [
        ({"check_val_every_n_epoch": 2}, [8, 12], 8),
        ({"check_val_every_n_epoch": 5}, [12], 12),
        ({"val_check_interval": 0.5, "num_sanity_val_steps": 1}, [2, 4, 6, 8, 10, 12], 6),
        ({"val_check_interval": 5, "check_val_every_n_epoch": None}, [5, 10, 12], 5),
        ({"val_check_interval": "00:01:00:00"}, [12], 12),
        ({"max_steps": 6}, [4, 6], 6),
    ],
)
def test_every_schedule_keeps_the_best_weights_that_it_saw(schedule, checked, best):
    rig = Rig(best)
    model, _ = fit(callbacks=[rig], **schedule)
    assert list(rig.weights) == checked
    assert model.about["best_epoch"] == -(-best // 4)
    kept = model.state_dict()
    assert all(torch.equal(kept[name], weight) for name, weight in rig.weights[best].items())


def test_an_unscheduled_check_gives_the_loss_of_a_scheduled_one():
    (usual, _), (seldom, _) = fit(), fit(check_val_every_n_epoch=5)
    assert seldom.about["losses"][-1] == usual.about["losses"][-1]


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("+trainer.limit_val_batches=0.5", "best weights would be lost"),
        ("+trainer.limit_val_batches=1", "best weights would be lost"),
        ("+trainer.overfit_batches=2", "best weights would be lost"),
        ("+trainer.val_check_interval=9", "number of the training batches"),
        ("+trainer.callbacks=[{_target_:nowhere.Tally}]", "cannot make nowhere.Tally"),
        ("+trainer.callbacks=[Tally]", "takes Lightning's Callbacks"),
    ],
)
def test_what_cannot_work_is_refused(setting, said):
    with pytest.raises(mtnet.InputError, match=said):
        fit(setting)


def test_lightnings_own_callbacks_and_loggers_run_beside_ours(tmp_path):
    module = "_target_:lightning.pytorch"
    model, _ = fit(
        f"+trainer.callbacks={{stop:{{{module}.callbacks.EarlyStopping,monitor:loss/validation,patience:1,"
        f"min_delta:99}},save:{{{module}.callbacks.ModelCheckpoint,dirpath:{tmp_path / 'own'}}}}}",
        f"+trainer.logger={{{module}.loggers.CSVLogger,save_dir:{tmp_path}}}",
        folder=tmp_path,
    )
    assert len(model.about["losses"]) == 2
    (table,), (own,) = tmp_path.rglob("metrics.csv"), tmp_path.glob("own/*.ckpt")
    rows = list(csv.DictReader(table.read_text().splitlines()))
    for split in ("train", "validation"):
        logged = [float(row[f"loss/{split}"]) for row in rows if row[f"loss/{split}"]]
        np.testing.assert_allclose(logged, [losses[split] for losses in model.about["losses"]], rtol=1e-6)
    assert small.same_weights(mtnet.load(own), mtnet.load(tmp_path / "last.ckpt"))


@pytest.mark.parametrize(
    ("epochs", "scale", "more", "steps", "total"),
    [
        ("null", 1, ["method.least_batch_values=0"], 64, 896),
        ("null", 4, ["method.least_batch_values=0"], 16, 896),
        ("null", 1, [], 21, 903),
        ("null", 4, [], 16, 896),
        ("5", 4, [], 64, 320),
    ],
)
def test_larger_batches_never_mean_fewer_steps(epochs, scale, more, steps, total):
    class Peek(Callback):
        def on_train_start(self, trainer, module):
            seen.extend([module.steps, module.steps * trainer.max_epochs])

    seen = []
    settings = ["method.steps_per_epoch=null", "method.clip_frames=1", "method.total_steps=900"]
    settings += [f"trainer.max_epochs={epochs}"]
    fit(*settings, *more, f"batch_scale={scale}", callbacks=Peek(), max_steps=1)
    assert seen == [steps, total]


def test_float64_fits_as_float32_does():
    (single, recording), (double, _) = fit("trainer.max_epochs=1"), fit("trainer.max_epochs=1", precision=64)
    assert double.about["computed_on"]["precision"] == "float64"
    nats = [log_likelihoods(one, recording.blocks_in("test")).sum() for one in (single, double)]
    assert nats[0] == pytest.approx(nats[1], rel=1e-3)
