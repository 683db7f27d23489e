"""What version 2 of the recording file adds to a block."""

import json

import h5py
import numpy as np

from mtnet.data.block import Block
from mtnet.data.limits import require_within
from mtnet.errors import require_positive
from mtnet.stimuli import Stimulus


def extras_of(block: Block) -> dict[str, np.ndarray]:
    """The datasets beside a block's stimulus and responses; none if version 1 can hold it."""
    extras = {f"covariates/{index}": values for index, values in enumerate(block.covariates.values())}
    if block.covariates:
        extras["covariate_names"] = np.array(json.dumps(list(block.covariates)).encode())
    if block.gaze is not None:
        extras["gaze"] = block.gaze
    if block.continuous:
        extras["continuous"] = np.array(1)
    if block.bin_width:
        extras["bin_width"] = np.array(block.bin_width)
    return extras


def read_block(group: h5py.Group, stimulus: Stimulus, split: str) -> Block:
    """The block in ``group``, whose stimulus has been read."""

    def read(name: str) -> np.ndarray:
        require_within("values held in memory", group[name].size, name)
        return group[name][()]

    names = json.loads(bytes(read("covariate_names"))) if "covariates" in group else []
    block = Block(
        stimulus,
        read("responses"),
        split,
        covariates={name: read(f"covariates/{index}") for index, name in enumerate(names)},
        gaze=read("gaze") if "gaze" in group else None,
        continuous="continuous" in group and bool(read("continuous")),
    )
    if "bin_width" in group:
        block.bin_width = require_positive("bin_width", read("bin_width"), "seconds")
    return block
