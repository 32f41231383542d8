"""Which of a host's GPUs belong to this process.

Left alone, JAX takes the one GPU with the task's local number under a launcher, and all otherwise.
"""

import os
import re
from pathlib import Path


def _number(name: str) -> int:
    text = os.environ.get(name, "").rpartition(":")[2]  # Slurm may put a GPU's type in front
    return int(text) if text.isdecimal() else 0


def place_on_host(launcher: str) -> tuple[int, int]:
    """This task's number on its host, and how many tasks a host has: 0 if that is unknown."""
    if launcher == "ompi":
        return _number("OMPI_COMM_WORLD_LOCAL_RANK"), _number("OMPI_COMM_WORLD_LOCAL_SIZE")
    text = os.environ.get("SLURM_STEP_TASKS_PER_NODE", os.environ.get("SLURM_TASKS_PER_NODE", ""))
    # 4(x2),3 stands for 4, 4 and 3. All processes need equally many devices, so the most count.
    counts = re.findall(r"(?:^|,)(\d+)", text)
    return _number("SLURM_LOCALID"), max(map(int, counts), default=0)


def _visible_gpus() -> int:
    for name in ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES"):
        if name in os.environ:
            return len([each for each in os.environ[name].split(",") if each.strip()])
    granted = _number("SLURM_GPUS_PER_TASK") or _number("SLURM_GPUS_ON_NODE")
    return granted or len(list(Path("/dev").glob("nvidia[0-9]*")))


def share_of_gpus(rank: int, tasks: int) -> list[int] | None:
    """This task's GPUs, numbered among the visible ones. None if that cannot be told."""
    visible, granted = _visible_gpus(), _number("SLURM_GPUS_PER_TASK")
    if visible == 1 or 0 < visible < tasks or 0 < visible <= granted:  # it is shown only its own
        return list(range(visible))
    share = granted or (visible // tasks if tasks else 0)
    return list(range(rank * share, (rank + 1) * share)) if visible and share else None
