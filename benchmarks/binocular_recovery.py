"""Recover opponency, the eyes' balance and the order of the stages from simulated spikes."""

import argparse

import numpy as np

import mtnet
from mtnet.fitting.binocular.summary import eye_balance
from mtnet.simulation.binocular import draw_neurons, simulate_recording

TOLERANCE = 0.15


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--neurons", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("overrides", nargs="*", help="settings of the fit, such as trainer.max_epochs=5")
    options = parser.parse_args()
    recording = simulate_recording(options.seed, options.neurons, "gratings", options.repeats)
    model = mtnet.fit(recording, "binocular", overrides=options.overrides, progress=False)

    print(f"SIMULATED neurons, {len(recording.blocks[0].stimulus)} trials of 1 s; true / fitted")
    print(f"{'neuron':12}{'opponency':14}{'balance':14}{'order':34}{'nats':>7}{'corrected r':>13}")
    right = {"opponency": 0, "balance": 0, "order": 0}
    worst = {"opponency": 0.0, "balance": 0.0}
    truths = draw_neurons(options.neurons, options.seed)
    for truth, row, score in zip(truths, model.about["binocular"], model.about["scores"], strict=True):
        true = truth.arguments | {"balance": eye_balance(truth.model(), recording.blocks_in("train"))}
        right["order"] += row["order"] == true["order"]
        for name in worst:
            right[name] += abs(row[name] - true[name]) <= TOLERANCE
            worst[name] = np.maximum(abs(row[name] - true[name]), worst[name])
        numbers = "".join(f"{true[name]:.2f} / {row[name]:.2f}   " for name in worst)
        orders = f"{true['order']} / {row['order']}"
        print(
            f"{row['neuron']:12}{numbers}{orders:34}{row['evidence']:7.1f}{score['noise_corrected_r']:13.3f}"
        )
    for name, error in worst.items():
        print(f"{name}: {right[name]} of {len(truths)} within {TOLERANCE} (target: all); worst {error:.3f}")
    print(f"order: {right['order']} of {len(truths)} right (target: 9 of 10)")


if __name__ == "__main__":
    main()
