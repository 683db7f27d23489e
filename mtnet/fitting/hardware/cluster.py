"""Who starts a fit's processes: SLURM's srun, torchrun, or Lightning itself.

Lightning takes SLURM_NTASKS to mean that srun has started that many processes. But sbatch sets it too, in
a script that runs once. Only the variables of a job *step* show that srun was used.
"""

import os
import warnings
from typing import Any

from mtnet.errors import InputError, MtnetWarning


def srun_tasks() -> int:
    """How many copies of this command srun started; 1 without srun."""
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        return int(os.environ["SLURM_STEP_NUM_TASKS"])
    # Step numbers near 2**32 stand for the batch script, or the shell of salloc.
    in_step = 0 <= int(os.environ.get("SLURM_STEP_ID", -1)) < 2**31
    return int(os.environ.get("SLURM_NTASKS", 1)) if in_step or int(os.environ.get("SLURM_PROCID", 0)) else 1


def tasks_per_node(nodes: int) -> int:
    """The processes on each node that were started from outside; 1 if none were."""
    return int(os.environ.get("LOCAL_WORLD_SIZE", max(1, srun_tasks() // nodes)))


def check_launch(processes: int, nodes: int) -> None:
    """Refuse, or warn of, a number of processes that is not the number which SLURM started."""
    if "SLURM_NTASKS" not in os.environ or "TORCHELASTIC_RUN_ID" in os.environ:
        return
    tasks = srun_tasks()
    if processes == 1 and tasks > 1:
        message = (
            f"srun started {tasks} tasks, and each makes a whole fit, which needs its own run_dir. "
            "To share one fit among them, add trainer=ddp."
        )
        warnings.warn(message, MtnetWarning, stacklevel=2)
    elif tasks != processes and (tasks > 1 or nodes > 1):
        raise InputError(
            f"trainer.devices and num_nodes make {processes} processes, but SLURM started {tasks}. Use "
            f"srun --nodes={nodes} --ntasks-per-node={processes // nodes} mtnet train, or change those."
        )


def cluster_environment(processes: int, nodes: int) -> Any:
    """Lightning's plugin for this launch; ``None`` where its own choice is right."""
    from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment

    if processes == 1:
        return LightningEnvironment()
    if "SLURM_NTASKS" not in os.environ or "TORCHELASTIC_RUN_ID" in os.environ:
        return None
    if srun_tasks() == 1:
        return LightningEnvironment()
    # Lightning wants this, which --ntasks alone does not set.
    os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(processes // nodes))
    # Its own requeueing would save and resume from files outside the run's folder.
    return SLURMEnvironment(auto_requeue=False)
