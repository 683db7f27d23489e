from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def files(experiment):
    gaze, running = np.random.default_rng(0).normal(0, 0.2, (60, 2)), np.arange(60.0)
    np.savez("lab.npz", frames=experiment.frames, counts=experiment.counts, eye=gaze.T)
    np.savetxt("running.csv", running, header="running", comments="")
    return gaze, running


MOVIE = "arrays lab.npz --frame-rate 50 --pixels-per-degree 4"


def test_gaze_covariates_and_gamma_follow_the_frames(files, imported):
    recording = imported(f"{MOVIE} --gaze eye --covariate run=running.csv --gamma 2.2 --test-fraction 0.5")
    test = recording.blocks[1]
    np.testing.assert_allclose(test.gaze, files[0][30:], rtol=1e-6)
    np.testing.assert_array_equal(test.covariates["run"][0], files[1][30:])
    assert test.movie.gamma == 2.2 and "covariates run; gaze" in recording.printed


def test_wrong_signals_are_refused(files, refused):
    np.save("short.npy", files[1][:-1])
    np.save("pixels.npy", 4 * files[0] + [8, 6])
    assert "short.npy: --covariate run must have shape (60,)" in refused(
        f"import {MOVIE} --covariate run=short.npy"
    )
    assert "not in pixels" in refused(f"import {MOVIE} --gaze pixels.npy")


def test_imaging_on_its_own_clock_is_cut_into_repeats(files, imported, refused):
    times = 0.01 + np.arange(100) / 10
    np.savez("scope.npz", dff=np.stack([times, -times]), clock=times)
    samples = "--responses scope.npz:dff --response-axes nt --response-times scope.npz:clock"
    command = f"{MOVIE} {samples} --continuous --start"
    (block,) = imported(f"{command} 2 5").blocks
    assert block.continuous and np.isnan(block.counts[:, 1:5]).all()
    np.testing.assert_allclose(block.counts[:, ::5, 1], -np.stack([times[20:32], times[50:62]]), rtol=1e-6)
    assert "do not overlap" in refused(f"import {command} 500")


def test_counts_in_long_bins(files, imported):
    np.savez("bins.npz", counts=np.arange(12), starts=np.arange(12) / 10)
    (block,) = imported(f"{MOVIE} --responses bins.npz:counts --response-times bins.npz:starts").blocks
    assert block.bin_width == pytest.approx(0.1)
    np.testing.assert_array_equal(block.responses[4::5, 0], np.arange(12))


def test_a_column_of_trials_is_a_covariate_and_no_neuron(imported):
    Path("t.csv").write_text("direction,sf,tf,duration,pupil,cell1\n0,1,4,1,3,5\n90,1,4,1,2,7\n")
    recording = imported("table t.csv --covariate size=pupil")
    assert recording.neurons == ["cell1"] and recording.blocks[0].covariates["size"].tolist() == [[3, 2]]
