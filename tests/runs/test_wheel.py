import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
TINY = {
    "height": 32,
    "width": 32,
    "pixels_per_degree": 3.2,
    "train_frames": 600,
    "test_frames": 100,
    "neurons": 2,
}


def test_the_wheel_trains_from_another_folder(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    program = "import sys, mtnet.cli; assert 'site' in mtnet.__file__; sys.exit(mtnet.cli.main())"
    settings = [f"data.simulation.{key}={value}" for key, value in TINY.items()]
    output = subprocess.run(
        [
            sys.executable,
            "-c",
            program,
            "train",
            "experiment=natural_movies",
            "trainer.max_epochs=1",
            *settings,
        ],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert output.returncode == 0, output.stderr
    assert "SIMULATED" in output.stdout
    assert "warning" not in output.stderr.lower()
    (run,) = tmp_path.glob("runs/natural_movies/*")
    assert {"best.ckpt", "last.ckpt", "config.yaml", "metrics.json", "report.html"} <= {
        f.name for f in run.iterdir()
    }
