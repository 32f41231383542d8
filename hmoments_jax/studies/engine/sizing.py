"""How many replications a device runs at once."""

import math
import weakref
from typing import Any

from jax.extend import core

# A CPU is fastest while a batch stays in its cache. An accelerator needs a wide batch to be busy.
_CPU_BYTES = 8 << 20
_CPU_WIDEST = 256
_ACCELERATOR_SHARE = 0.25
_ACCELERATOR_BYTES = 8 << 30  # assumed of one that does not report its memory
_ACCELERATOR_WIDEST = 1 << 16
# A batch's results go to every host, from every device.
_RESULT_BYTES = 16 << 20
# By how many times a compiled batch may pass its budget before it is worth compiling again.
_CPU_EXCESS, _ACCELERATOR_EXCESS = 16, 2

_known: "weakref.WeakKeyDictionary[core.Jaxpr, int]" = weakref.WeakKeyDictionary()


def bytes_of(shape: Any) -> int:
    """The size of anything with a shape and a dtype. A token has neither."""
    return math.prod(shape.shape) * shape.dtype.itemsize if hasattr(shape, "dtype") else 0


def _variables(atoms: list[Any]) -> list[core.Var]:
    return [each for each in atoms if isinstance(each, core.Var)]


def working_bytes(jaxpr: core.Jaxpr) -> int:
    """The most bytes alive at once if the operations run in order and none is fused.

    It is a first guess, which is usually good enough for the first compilation to stand.
    """
    if jaxpr in _known:
        return _known[jaxpr]
    last_use: dict[Any, int] = {}
    for i, equation in enumerate(jaxpr.eqns):
        last_use |= dict.fromkeys(_variables([*equation.outvars, *equation.invars]), i)
    last_use |= dict.fromkeys(_variables(jaxpr.outvars), len(jaxpr.eqns))
    freed = [0] * (len(jaxpr.eqns) + 1)
    alive = peak = 0
    for i, equation in enumerate(jaxpr.eqns):
        made = 0
        for each in _variables(equation.outvars):
            made += bytes_of(each.aval)
            freed[last_use[each]] += bytes_of(each.aval)
        inner = map(working_bytes, core.jaxprs_in_params(equation.params))
        peak = max(peak, alive + max([made, *inner]))
        alive += made - freed[i]
    _known[jaxpr] = peak
    return peak


def _limits(device: Any) -> tuple[int, int, int]:
    """The bytes that a batch should take, the most that it may, and its largest size."""
    if device.platform == "cpu":
        return _CPU_BYTES, _CPU_EXCESS * _CPU_BYTES, _CPU_WIDEST
    memory = (device.memory_stats() or {}).get("bytes_limit", _ACCELERATOR_BYTES)
    budget = int(_ACCELERATOR_SHARE * memory)
    return budget, _ACCELERATOR_EXCESS * budget, _ACCELERATOR_WIDEST


def batch_size_for(device: Any, working: int, result: int) -> int:
    """The largest power of two that fits the budgets, given one replication's bytes. At least 1."""
    budget, _, widest = _limits(device)
    fitting = min(widest, budget // max(1, working), _RESULT_BYTES // max(1, result))
    return 1 << max(0, fitting.bit_length() - 1)


def corrected_size(device: Any, width: int, compiled: Any) -> int:
    """The batch size, or a smaller one if the compiler says that it takes too much memory."""
    needed = getattr(compiled.memory_analysis(), "temp_size_in_bytes", 0)
    return width if needed <= _limits(device)[1] else batch_size_for(device, needed // width, 0)
