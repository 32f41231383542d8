"""What the processes joined by ``jax.distributed`` tell each other. Alone, nothing is sent."""

import itertools
import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from hmoments_jax.core import errors
from hmoments_jax.studies.engine.layout import Arrays, pack, unpack

_PIECE_BYTES = 1 << 24
_polls = itertools.count()


def jax_takes_sigterm() -> bool:
    """Whether JAX's preemption service has that signal, which it only notes."""
    return jax.distributed.is_initialized() and jax.config.values["jax_enable_preemption_service"]


def preempted() -> bool:
    """Whether any process has had a SIGTERM. All must ask equally often."""
    return jax_takes_sigterm() and multihost_utils.reached_preemption_sync_point(next(_polls))


def _gather_bytes(content: bytes) -> list[bytes]:
    sizes = multihost_utils.process_allgather(np.uint32(len(content)))
    # Each length of message compiles a program, so only a few lengths are used.
    padded = np.zeros(max(4096, 1 << int(sizes.max()).bit_length()), np.uint8)
    padded[: len(content)] = np.frombuffer(content, np.uint8)
    rows = multihost_utils.process_allgather(padded)
    return [row[:size].tobytes() for row, size in zip(rows, sizes, strict=True)]


def gather(value: Any) -> list[Any]:
    """Every process's plain data, in the order of the processes."""
    if jax.process_count() == 1:
        return [value]
    return [json.loads(each) for each in _gather_bytes(json.dumps(value).encode())]


def gather_rows(arrays: Arrays) -> Arrays:
    """Every process's arrays, joined along their first axes."""
    if jax.process_count() == 1:
        return arrays
    parts = [unpack(each, arrays) for each in _gather_bytes(pack(arrays))]
    return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]


def copy_from_first(arrays: Arrays) -> None:
    """Overwrite contiguous arrays with those of process 0."""
    if jax.process_count() == 1:
        return
    for array in arrays:
        content = array.reshape(-1).view(np.uint8)
        for start in range(0, len(content), _PIECE_BYTES):
            piece = content[start : start + _PIECE_BYTES]
            piece[:] = multihost_utils.broadcast_one_to_all(piece)


def on_first(action: Callable[..., Any], *arguments: Any) -> Any:
    """Act on process 0 alone. All get its plain result, or its error, so that none waits on."""
    if jax.process_index() == 0:
        try:
            result = action(*arguments)
        except (ValueError, OSError) as error:
            fields = vars(error) if isinstance(error, errors.InputError) else {}
            kind = "OSError" if isinstance(error, OSError) else type(error).__name__
            gather({"kind": kind, "error": str(error), "fields": fields})
            raise
        gather({"result": result})
        return result
    outcome = gather(None)[0]
    if "error" in outcome:
        raised = ({"OSError": OSError} | vars(errors)).get(outcome["kind"], errors.InputError)
        raise raised(f"Process 0: {outcome['error']}", **outcome["fields"])
    return outcome["result"]
