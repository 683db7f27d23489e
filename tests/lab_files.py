"""Writers of the files that labs have, each through the format's own library."""

from datetime import UTC, datetime
from pathlib import Path

import av
import h5py
import numpy as np
from PIL import Image


def write_video(path, frames, rate, codec="ffv1", pixels="gray", ticks=None, rotation=0):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=round(rate))
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], pixels
        if rotation:
            stream.set_display_rotation(rotation)
        for index, picture in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(picture, format="gray" if picture.ndim == 2 else "rgb24")
            frame.pts = index if ticks is None else int(ticks[index])
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def write_images(folder, frames):
    Path(folder).mkdir()
    for index, picture in enumerate(frames):
        Image.fromarray(picture).save(Path(folder, f"frame{index}.png"))


def write_mat73(path, variables):
    """As MATLAB does: HDF5 behind a 512-byte header, with axes reversed and cells as references."""

    def store(file, name, value):
        if isinstance(value, list):
            cells = [store(file, f"#refs#/{name}{index}", cell).ref for index, cell in enumerate(value)]
            return file.create_dataset(name, data=np.array([cells], h5py.ref_dtype))
        is_text = isinstance(value, str)
        array = np.atleast_2d(np.frombuffer(value.encode("utf-16-le"), "<u2") if is_text else value)
        if not array.size:
            dataset = file.create_dataset(name, data=np.array([1, 2], np.uint64))
            dataset.attrs["MATLAB_empty"] = np.uint8(1)
            return dataset
        dataset = file.create_dataset(name, data=array.T, compression="gzip")
        dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else array.dtype.name)
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with Path(path).open("rb+") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_mt2(path, frames, psth, name, train, test):
    ranges = {"crange": np.array(train, float), "vrange": np.array(test, float), "nrange": np.empty(0)}
    variables = {"rawStims": frames.transpose(1, 2, 0), "psths": np.float32(psth)[:, None], "cellid": name}
    write_mat73(path, variables | {f"ranges/{key}": value for key, value in ranges.items()})


def write_phy(folder, samples, labels=None):
    folder = Path(folder)
    folder.mkdir()
    times = np.concatenate(samples)
    order = np.argsort(times, kind="stable")
    np.save(folder / "spike_times.npy", times[order, None].astype(np.uint64))
    np.save(folder / "spike_clusters.npy", np.repeat(np.arange(len(samples)), list(map(len, samples)))[order])
    (folder / "params.py").write_text("raise SystemExit('this file was run')\nsample_rate = 30000.  # Hz\n")
    if labels:
        rows = [f"{unit}\t{label}" for unit, label in enumerate(labels)]
        (folder / "cluster_group.tsv").write_text("\n".join(["cluster_id\tgroup", *rows]))


def write_nwb(path, spikes, stimulus=None, template=None, edit=None, observed=None):
    import pynwb

    nwb = pynwb.NWBFile("simulated", "test", datetime(2020, 1, 1, tzinfo=UTC))
    for index, train in enumerate(spikes):
        nwb.add_unit(spike_times=train, **({"obs_intervals": observed[index]} if observed else {}))
    if template is not None:
        nwb.add_stimulus_template(template)
    if stimulus is not None:
        nwb.add_stimulus(stimulus)
    if edit:
        edit(nwb)
    with pynwb.NWBHDF5IO(path, "w") as writer:
        writer.write(nwb)
