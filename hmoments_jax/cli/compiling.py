"""How the commands set JAX up, so that a person waits less for the compiler.

Nothing here imports JAX until it is called.
"""

import functools
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from hmoments_jax.cli.common import note
from hmoments_jax.core.cores import core_count

#: One pass over so many returns takes less time than optimising its programs would.
SMALL_TABLE = 500_000
_HASTY_FLAGS = (
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_disable_hlo_passes=while-loop-invariant-code-motion,simplify-while-loops",
)
_LONG_SECONDS = 1.0
_COMPILING = "jaxpr_to_mlir_module_duration", "backend_compile_duration"


def cache_folder() -> Path | None:
    """Where compiled programs are kept, unless the user has turned that off."""
    if chosen := os.environ.get("HMOMENTS_CACHE"):
        return Path(chosen) if os.path.isabs(chosen) else None
    import platformdirs

    folder = Path(platformdirs.user_cache_dir("hmoments-jax", appauthor=False), "programs")
    return folder if folder.is_absolute() else None  # which it is not without a home


def start_jax(keep_programs: bool = True) -> None:
    """Turn float64 and the cache on. Each command calls this before it computes anything."""
    folder = cache_folder() if keep_programs else None
    if folder is not None or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        # jaxlib 0.10.1 logs a false mismatch of CPU features for each program that it loads.
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    import jax

    from hmoments_jax.core import kernel
    from hmoments_jax.core.programs import Programs
    from hmoments_jax.core.shelf import Shelf

    jax.config.update("jax_enable_x64", True)
    for name in (
        "jax_persistent_cache_min_compile_time_secs",  # for JAX's cache, if the user turns it on
        "jax_traceback_in_locations_limit",  # lines of source, which take long to lower
    ):
        if name.upper() not in os.environ:
            jax.config.update(name, 0)
    kernel.programs = None
    if folder is not None and (shelf := Shelf(folder)).is_usable():
        kernel.programs = Programs(shelf)
    if sys.stderr is not None and sys.stderr.isatty():
        _announce_long_compiling()


@functools.cache
def _announce_long_compiling() -> None:
    import jax

    spent = 0.0

    def count(event: str, duration_secs: float, **_: object) -> None:
        nonlocal spent
        if event.endswith(_COMPILING):
            before, spent = spent, spent + duration_secs
            if before < _LONG_SECONDS <= spent:
                note("Compiling for a table of this size and these options. That can take a while.")

    jax.monitoring.register_event_duration_secs_listener(count)


def favour_compiling(small: bool, *, older_generator: bool = False) -> None:
    """Spare the compiler work that a small job would never pay back. Call it before any array.

    A small job also takes the CPU's older code generator, which compiles in half the time.
    """
    import jax

    jax.config.update("jax_disable_most_optimizations", small)
    flags = list(_HASTY_FLAGS) if small else []
    if (small or older_generator) and jax.__version_info__ < (0, 11):  # later ones lack the flag
        flags.append("--xla_cpu_use_fusion_emitters=false")
    if flags:
        os.environ.setdefault("XLA_FLAGS", " ".join(flags))


def rehearsing(work: Callable[[], object], small: bool) -> AbstractContextManager[None]:
    """Compile later work on a spare core, if the job is so small that running it twice is cheap."""
    from hmoments_jax.core.kernel import programs

    if not small or programs is None or not programs.active or core_count() == 1:
        return nullcontext()
    return programs.rehearsing(work)
