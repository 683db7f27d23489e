"""What must hold for any combination of rates, bins, gaze, covariates, windows, missing data and folds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import yaml
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import mtnet
from mtnet.layers import Stage, register_stage
from mtnet.preprocessing.plan import Plan
from mtnet.runs.config import compose_config
from mtnet.runs.planning import plan_fit

pytestmark = pytest.mark.filterwarnings("ignore::mtnet.MtnetWarning")

SETTINGS = [
    *("model.bank.directions=4", "model.bank.temporal_frequencies=2", "model.bank.sites=4"),
    *("model.bank.resolution=6", "model.subunits=null", "trainer.max_epochs=2", "method.steps_per_epoch=3"),
    *("report=false", "progress=false"),
]
NEURONS, TILE = 2, 6


class Features(NamedTuple):
    seed: int
    second_rate: float
    frames_per_bin: float | None
    gaze: bool
    covariate: bool
    windows: bool
    missing: str
    shown_again: bool
    test_block: bool
    folds: int


CHOICES = {
    "second_rate": [30.0, 29.97, 15.0],
    "frames_per_bin": [None, 0.6, 3.0],
    "missing": ["none", "scattered", "apart"],
    "folds": [2, 3],
} | {name: [False, True] for name in ("gaze", "covariate", "windows", "shown_again", "test_block")}
FEATURES = st.builds(
    Features, seed=st.integers(0, 999), **{name: st.sampled_from(values) for name, values in CHOICES.items()}
)


def drawn(seed):
    random = np.random.default_rng(seed)
    return Features(seed, **{name: values[random.integers(len(values))] for name, values in CHOICES.items()})


def recording_with(features):
    """Two movies of noise, no two frames alike. Each neuron fires with the contrast in its own corner."""
    random, tiles = np.random.default_rng(features.seed), 4 if features.windows else 1

    def frames(count):
        contrast = random.uniform(0, 1, (count, tiles, tiles)) ** 2
        noise = random.uniform(-127, 127, (count, tiles * TILE, tiles * TILE))
        return np.uint8(
            128 + np.kron(contrast, np.ones((TILE, TILE))) * noise + random.integers(-1, 1, noise.shape) / 2
        )

    def block(pixels, rate, split, absent=None):
        corners = [pixels[:, :TILE, :TILE], pixels[:, -TILE:, -TILE:]]
        drive = np.stack([np.roll(0.2 + corner.std((1, 2)) / 8, 2) for corner in corners], 1)
        step = features.frames_per_bin or 1
        onsets = np.arange(int(len(pixels) / step)) * step
        counts = random.poisson(step * drive[(onsets + step / 2).astype(int)]).astype(float)
        if features.missing == "scattered":
            counts[random.random(counts.shape) < 0.1] = np.nan
        if features.missing == "apart" and absent is not None:
            counts[:, absent] = np.nan
        return mtnet.Block(
            mtnet.Movie(pixels, rate, 2.0),
            counts,
            split,
            covariates={"pupil": random.normal(size=len(pixels))} if features.covariate else None,
            gaze=random.normal(0, 0.05, (len(pixels), 2)) if features.gaze else None,
            response_times=onsets / rate if features.frames_per_bin else None,
        )

    first = frames(600)
    blocks = [block(first, 30.0, "train", 1), block(frames(450), features.second_rate, "train", 0)]
    if features.shown_again:
        blocks.append(block(first[100:500], 30.0, "train"))
    if features.test_block:
        blocks.append(block(frames(210), 30.0, "test"))
    return mtnet.Recording(blocks)


def pictures_behind(recording, split, gap):
    """The pictures that drove the responses of a split, up to ``gap`` seconds before each."""
    pictures = set()
    for block in recording.blocks_in(split):
        pixels, lags = block.movie.read(0, len(block.movie)), round(gap * block.movie.frame_rate)
        for frame in np.flatnonzero(~np.isnan(block.counts).all((0, 2))):
            pictures |= {one.tobytes() for one in pixels[max(0, frame - lags) : frame + 1]}
    return pictures


def spikes_in(recording, *splits):
    return recording.totals(*splits or ("train", "validation", "test"))[0]


@settings(max_examples=12, phases=[Phase.generate])
@given(FEATURES)
def test_no_picture_is_in_two_splits_and_every_spike_is_counted_once(features):
    recording = recording_with(features)
    plan = plan_fit(recording, compose_config([*SETTINGS, f"data.folds={features.folds}"]))
    assert Plan.from_values(yaml.safe_load(yaml.safe_dump(plan.as_values())), "plan.yaml") == plan

    numbers = plan.fold_numbers(recording, features.folds)
    folds = [[own == fold for own in numbers] for fold in range(features.folds)]
    for divided in [plan.split(recording), *(plan.split_fold(recording, masks) for masks in folds)]:
        train, validation, test = (
            pictures_behind(divided, split, plan.gap) for split in ("train", "validation", "test")
        )
        assert validation and not (train & validation or train & test or validation & test)
        # Windows and other frame rates neither double a spike nor lose one.
        np.testing.assert_allclose(spikes_in(plan.resample(divided)), spikes_in(divided), rtol=0.01)

    # Only the gaps after cuts leave responses out.
    whole = replace(plan, gap=0.0)
    np.testing.assert_array_equal(spikes_in(whole.split(recording)), spikes_in(recording))
    tested = sum(spikes_in(whole.split_fold(recording, masks), "test") for masks in folds)
    np.testing.assert_array_equal(tested, spikes_in(recording, "train"))
    share = spikes_in(whole.split(recording), "validation") / spikes_in(recording, "train")
    assert ((share > 0.04) & (share < 0.2)).all()


@register_stage
class Unchanged(Stage):
    """Passes its input on."""

    def forward(self, activity):
        return activity


@pytest.mark.parametrize("features", [drawn(seed) for seed in (5, 6)], ids=lambda one: one.seed)
def test_a_refit_without_a_stage_that_does_nothing_loses_nothing(features, tmp_path, monkeypatch):
    monkeypatch.setattr("mtnet.runs.finished.ablation.write_report", lambda *_: None)
    monkeypatch.setattr("mtnet.runs.finished.ablation._FOLDS", features.folds)
    recording = recording_with(features)
    edit = f"stage_edits=[{{insert:idle,after:rectification,stage:{{_target_:{__name__}.Unchanged}}}}]"
    mtnet.fit(recording, overrides=[*SETTINGS, edit], run_dir=tmp_path)
    rows = mtnet.ablate(tmp_path, "idle", data=recording, progress=False)
    split = "test" if features.test_block else "cross-validation"
    assert [(row["loss"], row["split"]) for row in rows] == [(0.0, split)] * (NEURONS + 1)
