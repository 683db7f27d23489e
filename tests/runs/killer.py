"""Kills training runs at random moments and resumes them: ``killer.py FOLDER train SETTINGS...``.

Runs are forked from this process, so that PyTorch is imported once. A moment is the n-th forward
pass, file sync or file rename of a run, which covers training, validation, saving and scoring.
"""

import json
import os
import random
import signal
import sys
from pathlib import Path

import mtnet
from mtnet.cli import main
from mtnet.fitting.tensorboard import TensorBoardLog
from mtnet.models import Cascade

KILLS = 20


def run(folder, moment=-1, signal_number=None):
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    moments = iter(range(10**9))

    def deadly(function):
        def call(*arguments):
            if next(moments) == moment:
                os.kill(os.getpid(), signal_number)
            return function(*arguments)

        return call

    Cascade.forward, os.fsync, os.replace = map(deadly, (Cascade.forward, os.fsync, os.replace))
    os._exit(main([*sys.argv[2:], f"run_dir={folder}", "resume=true"]))


if __name__ == "__main__":
    root, chance, deaths, number = Path(sys.argv[1]), random.Random(0), [], 0
    # TensorBoard's pictures would take most of the time.
    TensorBoardLog.snapshot = lambda *_: None
    assert main([*sys.argv[2:], f"run_dir={root / 'whole'}"]) == 0
    while len(deaths) < KILLS:
        folder = root / str(number)
        sent = chance.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
        status = run(folder, chance.randrange(35), sent)
        for checkpoint in folder.glob("[bl]*.ckpt"):
            mtnet.load(checkpoint)
        if status:
            deaths.append((folder.name, status))
        else:
            number += 1
    assert run(folder) == 0
    (root / "deaths.json").write_text(json.dumps(deaths))
