"""How a study's command joins the other processes of a cluster."""

import contextlib
import dataclasses
import functools
import os
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from hmoments_jax.cli.common import numbers_in, option
from hmoments_jax.cli.study_devices import place_on_host, share_of_gpus
from hmoments_jax.core.errors import InputError

# For each launcher: the variables by which JAX finds the others, and those that count them.
_LAUNCHERS = {
    "ompi": (["OMPI_MCA_orte_hnp_uri"], ["OMPI_COMM_WORLD_SIZE"]),
    "slurm": (
        ["SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID"],
        ["SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"],
    ),
}
_FLAGS = "--coordinator, --processes and --process-id"

_option = functools.partial(option, rich_help_panel="Running on several hosts")


def _launcher() -> str | None:
    """The launcher that started this process as one of several, if any did."""
    for name, (_, counts) in _LAUNCHERS.items():
        count = next((os.environ[each] for each in counts if each in os.environ), "")
        # A Slurm job's own script sees the count too, but it is alone until it calls srun.
        launched = name != "slurm" or "SLURM_STEP_NODELIST" in os.environ
        if launched and count.isdecimal() and int(count) > 1:
            return name
    return None


@contextlib.contextmanager
def _output_to_errors() -> Iterator[None]:
    """Gloo and NCCL announce their connections on standard output, which would spoil the JSON."""
    output = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(output, 1)
        os.close(output)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    """Each field is an option of every study."""

    cluster: Annotated[
        Literal["auto", "slurm", "ompi", "none"],
        _option("Whose variables name the other processes. auto: Slurm's or Open MPI's, if set."),
    ] = "auto"
    coordinator: Annotated[str | None, _option("Where process 0 listens.", metavar="HOST:PORT")] = (
        None
    )
    processes: Annotated[int | None, _option("How many there are.", min=1)] = None
    process_id: Annotated[int | None, _option("Which this one is, from 0.", min=0)] = None
    devices: Annotated[
        str | None,
        _option("This process's GPUs, as in 0,1.", show_default="its share of those visible"),
    ] = None

    def _one_host(self) -> bool:
        return str(self.coordinator).rpartition(":")[0] in ("127.0.0.1", "localhost", "[::1]")

    def _device_ids(self) -> list[int] | None:
        """The GPUs of this process, or None to leave them to JAX."""
        if self.devices is not None:
            ids = list(numbers_in(self.devices, "--devices"))
            if min(ids) < 0 or len(set(ids)) < len(ids):
                raise InputError(f"--devices is {self.devices!r}. Name each once, from 0 on.")
            return ids
        if self._one_host() and self.processes and self.process_id is not None:
            return share_of_gpus(self.process_id, self.processes)
        launcher = _launcher() if self.cluster == "auto" else self.cluster
        return share_of_gpus(*place_on_host(launcher)) if launcher in _LAUNCHERS else None

    def _from_flags(self) -> dict[str, Any]:
        if self.coordinator is None or self.processes is None or self.process_id is None:
            raise InputError(f"{_FLAGS} go together. Pass all three.")
        if self.cluster != "auto":
            raise InputError(f"Pass either --cluster, or {_FLAGS}.")
        address = re.fullmatch(r"(\S+):(\d{1,5})", self.coordinator)
        if not address or not 0 < int(address[2]) < 2**16:
            raise InputError(f"--coordinator is {self.coordinator!r}. Pass HOST:PORT.")
        if self.process_id >= self.processes:
            raise InputError(
                f"--process-id is {self.process_id}. With {self.processes} processes, pass 0 to "
                f"{self.processes - 1}."
            )
        # JAX would listen on every interface, which a cluster on one machine does not need.
        return {
            "coordinator_address": self.coordinator,
            "coordinator_bind_address": self.coordinator if self._one_host() else None,
            "num_processes": self.processes,
            "process_id": self.process_id,
            "cluster_detection_method": "deactivate",
        }

    def _settings(self) -> dict[str, Any] | None:
        if (self.coordinator, self.processes, self.process_id) != (None, None, None):
            return self._from_flags()
        method = _launcher() if self.cluster == "auto" else self.cluster
        if method is None or method == "none":
            return None
        if missing := [name for name in _LAUNCHERS[method][0] if name not in os.environ]:
            raise InputError(
                f"JAX cannot find the other {method} processes without {', '.join(missing)}. "
                f"Pass {_FLAGS}, or --cluster none to run alone."
            )
        # Left to guess the method, JAX would also ask cloud metadata servers.
        return {"cluster_detection_method": method}

    def alone(self) -> bool:
        """Whether there is no cluster to join."""
        return self._settings() is None

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """Join the cluster, if there is one. It must come before JAX computes anything."""
        import jax

        settings, ids = self._settings(), self._device_ids()
        if settings is None:
            if ids:  # as jax.distributed.initialize does with them
                for maker in ("cuda", "rocm"):
                    jax.config.update(f"jax_{maker}_visible_devices", ",".join(map(str, ids)))
            yield
            return
        if ids is not None:
            settings["local_device_ids"] = ids
        with _output_to_errors():
            jax.distributed.initialize(**settings)
            yield
