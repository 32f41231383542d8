"""Files and example data, as labelled tables."""

from hmoments_jax.data.examples import example_returns
from hmoments_jax.data.reader import read_returns
from hmoments_jax.data.weights import read_weights

__all__ = ["example_returns", "read_returns", "read_weights"]
