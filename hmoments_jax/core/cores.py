"""This process's share of the CPU. Nothing here imports JAX."""

import os
import threading

#: The name of a thread that runs work only so that its programs get compiled.
REHEARSAL = "hmoments rehearsal"


def core_count() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_rehearsal() -> bool:
    """Whether this thread's results and warnings are for nobody."""
    return threading.current_thread().name == REHEARSAL
