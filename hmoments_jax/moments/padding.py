"""A few fixed shapes for tables of any length."""

import math
from collections.abc import Callable
from typing import Any, NoReturn

import jax
import numpy as np
from jax import Array

#: On a CPU, JAX reads an array in place if it starts at a multiple of so many bytes.
_ALIGNMENT = 64


class Window:
    """The first ``rows`` rows of x, where ``rows`` is traced and is at least ``least``.

    The estimators take it as returns. Any other use, even a test of its class, calls ``misused``
    and fails, so that nothing can mistake the padding or silently go another way.
    """

    def __init__(self, x: Array, rows: Array, least: int, misused: Callable[[], None]) -> None:
        self.parts, self.misused = (x, rows, least), misused

    def _refuse(self, *_: object) -> NoReturn:
        self.misused()
        raise TypeError("Only an estimator can read a window of traced length.")

    def __getattribute__(self, name: str) -> Any:
        if name not in ("parts", "misused", "_refuse"):
            self._refuse()
        return object.__getattribute__(self, name)

    # Python looks for these on the class.
    __len__ = __getitem__ = __neg__ = __abs__ = __pow__ = __matmul__ = __rmatmul__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = _refuse


def padded_size(n: int) -> int:
    """The least of 16, 20, 24, 32, 40, 48, 64, … that is at least n. From 1,024 steps are finer."""
    step = 1 << max((n - 1).bit_length() - (3 if n <= 1024 else 4), 2)
    size = max(-(-n // step), 4) * step
    return size + step if size == 7 * step else size


def on_one_device(array: Array | None) -> bool:
    """Whether padding would leave it where it is."""
    return not isinstance(array, jax.Array) or len(array.sharding.device_set) == 1


def padded(array: Any, size: int) -> Any:
    """A copy with rows of zeros. They are added on the host: on a device each length compiles."""
    if len(array) == size and isinstance(array, jax.Array):
        return array
    shape = size, *array.shape[1:]
    room = np.empty(math.prod(shape) * array.dtype.itemsize + _ALIGNMENT, np.uint8)
    longer = np.ndarray(shape, array.dtype, room, -room.__array_interface__["data"][0] % _ALIGNMENT)
    longer[: len(array)], longer[len(array) :] = array, 0
    placed = isinstance(array, jax.Array) and array.committed
    return jax.device_put(longer, array.sharding) if placed else longer
