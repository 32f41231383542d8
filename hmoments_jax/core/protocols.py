"""What the library asks of objects that it did not make. Any class with these members will do.

``isinstance`` checks only the methods that tell the kinds apart. It reads no attribute, since a law
may compute one as it is read.
"""

from typing import TYPE_CHECKING, Any, Protocol, TypeVar, runtime_checkable

from jax import Array

Comoments_co = TypeVar("Comoments_co", covariant=True)


class Tabular(Protocol):
    """A table or a series that NumPy can read, as those of pandas and polars are."""

    def __array__(self) -> Any: ...


@runtime_checkable
class Law(Protocol):
    """A law with a density, as every NumPyro distribution is."""

    if TYPE_CHECKING:
        mean: Array
        variance: Array

    def log_prob(self, value: Any, /) -> Array: ...


@runtime_checkable
class TailLaw(Protocol):
    """The law of one return, with its quantile and its mean below that quantile."""

    if TYPE_CHECKING:

        @property
        def variance(self) -> Array: ...
        def icdf(self, alpha: Array, /) -> Array: ...

    def tail_mean(self, alpha: Array, /) -> Array: ...


@runtime_checkable
class MomentLaw(Protocol):
    """The law of one return, with its mean, standard deviation, skewness and excess kurtosis."""

    def moments(self) -> tuple[Array, Array, Array, Array]: ...


@runtime_checkable
class JointLaw(Protocol[Comoments_co]):
    """The law of several assets: their ``Comoments``, and any portfolio's law or ``Moments``."""

    if TYPE_CHECKING:

        @property
        def mean(self) -> Array: ...

    def comoments(self) -> Comoments_co: ...
    def portfolio(self, w: Any, /) -> Any: ...


class Rule(Protocol):
    """From a window of returns to weights, or to a result with ``.weights`` and ``.status``.

    Its parameters named ``current``, ``rows`` and ``period`` are filled by the backtest, and so
    are ``available``, ``features`` and ``state`` if it has those.
    """

    def __call__(self, window: Any, /, *args: Any, **offers: Any) -> object: ...
