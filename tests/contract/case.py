"""How a public name tells the contract test to call it.

Each ``cases_*.py`` beside this file has a list ``CASES``, and may have a dict ``EXEMPT`` from a
public name to the reason why the rules for numerical functions do not apply to it.
"""

import dataclasses
from collections.abc import Callable


@dataclasses.dataclass(frozen=True)
class Case:
    #: The public names that this call exercises. The first names the test.
    names: str
    #: A function of the arrays below, which returns a pytree of arrays.
    call: Callable
    #: Valid float64 NumPy arrays. All are differentiated; the first gets the NaN.
    args: tuple
    #: Whether the first array is returns, which may come as a pandas or polars table.
    returns: bool = True
    #: A function of the result that must not change when the first array is multiplied by 1e-4.
    scale_free: Callable | None = None
    #: Why finite differences cannot check the derivative, if they cannot (ranks, counts, draws).
    not_smooth: str = ""
    #: Why NaN is valid in the first array, if it is.
    allows_nan: str = ""
    #: Why float32 gives other numbers, if it does (random draws depend on the dtype).
    float32_differs: str = ""
