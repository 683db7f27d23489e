"""Peak memory of `mtnet import` on a 5 GB movie, and on a folder with as many responses as CRCNS mt-2.

Usage: python benchmarks/import_memory.py [--gigabytes 5] [--scratch DIR]
Needs free space of twice the movie's size. Linux and macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import av
import h5py
import numpy as np

TARGET_GIB = 1.5
SIDE, PIECE = 256, 250
BASE = np.random.default_rng(0).integers(0, 256, (PIECE, SIDE, SIDE), dtype=np.uint8)


def piece(index):
    return BASE + np.uint8(index % 256)


def write_npy(path, pieces):
    with path.open("wb") as file:
        header = {"descr": "|u1", "fortran_order": False, "shape": (pieces * PIECE, SIDE, SIDE)}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(piece(index).data for index in range(pieces))


def write_mat(path, pieces):
    with h5py.File(path, "w", userblock_size=512) as file:
        frames = file.create_dataset("frames", (pieces * PIECE, SIDE, SIDE), np.uint8, chunks=(5, SIDE, SIDE))
        for index in range(pieces):
            frames[index * PIECE : (index + 1) * PIECE] = piece(index).transpose(0, 2, 1)


def write_video(path, pieces):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("rawvideo", rate=60)
        stream.height, stream.width, stream.pix_fmt = SIDE, SIDE, "gray"
        for index in range(pieces):
            for frame in piece(index):
                container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
        container.mux(stream.encode())


def write_mt2(folder, files=45, frames=33_000):
    """Frames are 8 x 8, since only the responses are held in memory."""
    folder.mkdir()
    for index in range(files):
        with h5py.File(folder / f"ct{index:04d}.mat", "w", userblock_size=512) as file:
            file["rawStims"] = BASE.ravel()[: frames * 64].reshape(frames, 8, 8)
            file["psths"] = np.random.default_rng(index).poisson(0.3, (1, frames)).astype(np.float32)
            file["cellid"] = np.frombuffer(f"ct{index:03d}".encode("utf-16-le"), "<u2")[:, None]
            numbers = np.arange(1.0, frames + 1)[:, None]
            file["ranges/crange"], file["ranges/vrange"] = numbers[:-2000], numbers[-2000:]


def peak_gib(*arguments):
    """The largest resident size of one `mtnet import` process."""
    program = "import sys; from mtnet.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "import", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The import failed.")
    return usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=5.0)
    parser.add_argument("--scratch", help="where the temporary files go")
    options = parser.parse_args()
    pieces = int(np.ceil(options.gigabytes * 1e9 / BASE.nbytes))
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        folder = Path(scratch)
        out, counts = folder / "out.h5", folder / "counts.npy"
        np.save(counts, np.ones((pieces * PIECE, 10), np.float32))
        for name, write in [("movie.npy", write_npy), ("movie.mat", write_mat), ("movie.nut", write_video)]:
            write(folder / name, pieces)
            peak = peak_gib("arrays", folder / name, "--responses", counts, "--frame-rate", 60, "--out", out)
            with h5py.File(out) as file:
                np.testing.assert_array_equal(file["blocks/0/frames"][-PIECE:], piece(pieces - 1))
            size = (folder / name).stat().st_size / 1e9
            print(f"{name}, {size:.2f} GB: peak {peak:.2f} GiB (target: under {TARGET_GIB})", flush=True)
            (folder / name).unlink()
            out.unlink()
        write_mt2(folder / "mt2")
        print(f"45 mt-2 files of 33,000 frames: peak {peak_gib('mt2', folder / 'mt2', '--out', out):.2f} GiB")


if __name__ == "__main__":
    main()
