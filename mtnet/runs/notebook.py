"""``mtnet.fit``: the fit of ``train.py`` as a function."""

import warnings
from collections.abc import Sequence

import numpy as np

from mtnet._files import PathLike
from mtnet.data.recording import Recording
from mtnet.errors import InputError, MtnetWarning
from mtnet.models import Cascade
from mtnet.runs.config import checked_config
from mtnet.runs.datasets import select_neurons
from mtnet.runs.overrides import key_of
from mtnet.runs.pipeline import fit_recording
from mtnet.stimuli import Dots, Movie, Stimulus


def fit(
    recording: Recording,
    experiment: str | None = None,
    *,
    overrides: Sequence[str] = (),
    run_dir: PathLike | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Cascade:
    """Fit a model to a recording and return it. Its scores are in ``model.about["scores"]``.

    Args:
        recording: the data; test blocks are used for the final scores alone.
        experiment: as on the command line. By default it follows from the training stimuli.
        overrides: any other settings, such as ``["trainer.max_epochs=5"]``.
        run_dir: a folder for checkpoints, TensorBoard events and the report. By default nothing is written.
        seed: 0 by default.
        progress: show the progress bar and the score table.
    """
    if not isinstance(recording, Recording):
        raise InputError(f"fit takes a Recording, such as mtnet.Recording.load(path); got {recording!r:.60}.")
    settings = [overrides] if isinstance(overrides, str) else list(overrides)
    config = checked_config([f"experiment={experiment or default_experiment(recording)}", *settings])
    if config["pipeline"] != f"{fit_recording.__module__}.{fit_recording.__name__}":
        raise InputError(
            f"experiment={config['name']} does not fit a Recording. Run it with `mtnet train`, "
            "or choose another experiment."
        )
    arguments = {"data.path": recording, "data.simulation": recording, "run_dir": run_dir, "seed": seed}
    for key in map(key_of, settings):
        if arguments.get(".".join(key.split(".")[:2])) is not None:
            message = f"{key} in overrides has no effect: the arguments of mtnet.fit take its place."
            warnings.warn(message, MtnetWarning, stacklevel=2)
    config["progress"] = progress and config["progress"]
    config["data"] |= {"path": None, "simulation": None}
    if run_dir is not None:
        config["run_dir"] = str(run_dir)
    if seed is not None:
        config["seed"] = seed
    return fit_recording(config, select_neurons(recording, config["data"]["neurons"]))


def default_experiment(recording: Recording) -> str:
    """The experiment that suits the recording's training stimuli."""
    training = recording.blocks_in("train")
    if any(_eyes_differ(block.stimulus) for block in training):
        return "binocular"
    kinds = {block.kind for block in training} or {"movie"}
    if len(kinds) > 1:
        return "joint"
    kind = kinds.pop()
    return "natural_movies" if kind == "movie" else kind


def _eyes_differ(stimulus: Stimulus) -> bool:
    if isinstance(stimulus, Movie):
        return stimulus.eyes == 2
    # One eye or one disparity throughout says nothing of how the eyes combine.
    fields = ("eye", "disparity", "correlation") if isinstance(stimulus, Dots) else ("eye",)
    return any(len(np.unique(stimulus.columns()[name][stimulus.present])) > 1 for name in fields)
