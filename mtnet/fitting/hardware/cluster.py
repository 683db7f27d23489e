"""Who starts a fit's processes: SLURM's srun, torchrun, or Lightning itself.

Lightning takes SLURM_NTASKS to mean that srun has started that many processes. But sbatch sets it too, in
a script that runs once, and a command typed into ``srun -n2 --pty bash`` runs once too. A fit that took
either for one of several tasks would wait for the others for ever.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from mtnet.errors import InputError, warn

if TYPE_CHECKING:
    from lightning.pytorch.plugins.environments import ClusterEnvironment

# SLURM's names for the jobs of ``srun --pty bash`` and ``salloc``, which Lightning also exempts.
_INTERACTIVE_JOB_NAMES = ("bash", "interactive")


def srun_tasks() -> int:
    """How many copies of this command srun started; 1 without srun."""
    rank = int(os.environ.get("SLURM_PROCID", 0))
    if rank == 0 and (_in_interactive_shell() or _in_batch_script()):
        return 1
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        return int(os.environ["SLURM_STEP_NUM_TASKS"])
    # Step numbers near 2**32 stand for the batch script, or the shell of salloc.
    in_step = 0 <= int(os.environ.get("SLURM_STEP_ID", -1)) < 2**31
    return int(os.environ.get("SLURM_NTASKS", 1)) if in_step or rank else 1


def _in_interactive_shell() -> bool:
    """Whether the command was typed into a shell that srun started, and so runs in that task alone."""
    has_terminal = "SLURM_PTY_PORT" in os.environ
    if not has_terminal and os.environ.get("SLURM_JOB_NAME") not in _INTERACTIVE_JOB_NAMES:
        return False
    # Real tasks can have the same variables, as under ``salloc srun`` or ``srun bash script.sh``. They stay
    # in the task's process group, while an interactive shell gives each command a group of its own.
    try:
        return os.getpgid(0) != os.getpgid(int(os.environ["SLURM_TASK_PID"]))
    except (KeyError, OSError):
        return True


def _in_batch_script() -> bool:
    """Whether the task is sbatch's script, which inherits the variables of any step that submitted it."""
    try:
        return b"/slurm_script\0" in Path("/proc", os.environ["SLURM_TASK_PID"], "cmdline").read_bytes()
    except (KeyError, OSError):
        return False


def tasks_per_node(nodes: int) -> int:
    """The processes on each node that were started from outside; 1 if none were."""
    return int(os.environ.get("LOCAL_WORLD_SIZE", max(1, srun_tasks() // nodes)))


def check_launch(processes: int, nodes: int) -> None:
    """Raise or warn if the fit's number of processes differs from the number that SLURM started."""
    if "SLURM_NTASKS" not in os.environ or "TORCHELASTIC_RUN_ID" in os.environ:
        return
    tasks = srun_tasks()
    if processes == 1 and tasks > 1:
        warn(
            f"srun started {tasks} tasks, and each makes a whole fit, which needs its own run_dir. "
            "To share one fit among them, add trainer=ddp."
        )
    elif tasks != processes and (tasks > 1 or nodes > 1):
        raise InputError(
            f"trainer.devices and num_nodes make {processes} processes, but SLURM started {tasks}. Use "
            f"srun --nodes={nodes} --ntasks-per-node={processes // nodes} mtnet train, or change those."
        )


def cluster_environment(processes: int, nodes: int) -> "ClusterEnvironment | None":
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
