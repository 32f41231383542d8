"""The outcome of one statistical test."""

from jax import Array

from hmoments_jax.core.records import Record


class Significance(Record):
    """A test's statistic, and the probability of one at least as large under its null."""

    statistic: Array
    p_value: Array
