"""Compare estimators of a comoment on simulated samples."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_weights
from hmoments_jax.core.kernel import full_precision, kernel
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status, flag
from hmoments_jax.core.tracing import as_partial
from hmoments_jax.moments.comoment import Comoment, as_comoment
from hmoments_jax.moments.inner import inner_products
from hmoments_jax.moments.shrinkage import Shrinkage
from hmoments_jax.numerics.arithmetic import unit_of
from hmoments_jax.studies.engine.api import stacked

Estimator = Callable[[Array], Comoment | Shrinkage | Array]


class Prial(Record):
    """The percentage relative improvement in average loss, 100 (1 − E L / E L_baseline).

    Attributes:
        value: One per estimator, in percent.
        standard_error: From the paired losses, in percent. If the losses have infinite variance,
            it is only a guide.
    """

    value: Array
    standard_error: Array


class Comparison(Record):
    """How several estimators fare against the first. Arrays follow the order of ``names``.

    Attributes:
        portfolio: The ``Prial`` in the squared error of the portfolio's moment.
        tensor: The ``Prial`` in the squared error summed over all entries of the tensor.
        failures: How many replications were left out because some loss was not finite.
        status: ``FAILED_REPLICATIONS`` if any was.
        shrinkage_losses: The ``loss`` of each estimator that gives a ``Shrinkage``, or "".
    """

    portfolio: Prial
    tensor: Prial
    failures: Array
    status: Array
    names: tuple[str, ...] = static()
    shrinkage_losses: tuple[str, ...] = static(default=(), kw_only=True)

    def _shown(self) -> dict[str, Any]:
        figures = {name: vars(self)[name] for name in ("portfolio", "tensor", "failures", "status")}
        return {"estimator": np.array(self.names)} | figures


def paired_prial(losses: Any, baseline: Any, count: Any) -> tuple[Any, Any]:
    """The PRIAL and its standard error, from NumPy or JAX arrays with a row per sample.

    Rows that are not among the ``count`` usable ones are zeros. The error is by the delta method.
    """
    unit = baseline.sum(axis=0) / count
    gains, baseline = (baseline - losses) / unit, baseline / unit
    mean = gains.sum(axis=0) / count
    squares = ((gains - mean * baseline) ** 2).sum(axis=0)
    return 100 * mean, 100 * (squares / (count * (count - 1))) ** 0.5


def shrinkage_loss(estimate: Any) -> str:
    """The loss by which an estimate was shrunk, if it says."""
    return estimate.loss if isinstance(estimate, Shrinkage) else ""


@kernel("names", "shrinkage_losses")
def _summarise(
    losses: Array, names: tuple[str, ...], shrinkage_losses: tuple[str, ...]
) -> Comparison:
    """The comparison from losses (replications, 2, estimators): the portfolio's, the tensor's."""
    usable = jnp.isfinite(losses).all(axis=(1, 2))
    losses = jnp.where(usable[:, None, None], losses, 0)
    others = paired_prial(losses[..., 1:], losses[..., :1], usable.sum().astype(losses.dtype))
    values, errors = (jnp.pad(each, [(0, 0), (1, 0)]) for each in others)
    portfolio, tensor = (Prial(values[i], errors[i]) for i in range(2))
    status = flag(~usable.all(), Status.FAILED_REPLICATIONS)
    return Comparison(
        portfolio, tensor, jnp.sum(~usable), status, names, shrinkage_losses=shrinkage_losses
    )


@full_precision
def _losses(
    notes: list[str],
    simulate: Partial,
    estimators: list[Partial],
    truth: Comoment,
    weights: Array,
    key: Array,
) -> Array:
    x = simulate(key)
    # One unit for all replications, in which the tensor's squares stay within the range of float32.
    unit = unit_of(truth.diagonal())
    estimates, losses = [estimator(x) for estimator in estimators], []
    notes[:] = map(shrinkage_loss, estimates)
    for estimate in estimates:
        error = (as_comoment(estimate, "An estimator's result", truth.order) - truth) * (1 / unit)
        losses.append(jnp.stack([error.portfolio(weights) ** 2, inner_products([error])[0, 0]]))
    return jnp.stack(losses, axis=1)


def compare_estimators(
    key: Array,
    simulate: Callable[[Array], Array],
    truth: Comoment | Data,
    estimators: Mapping[str, Estimator],
    replications: int,
    *,
    weights: Data | None = None,
    **options: Any,
) -> Comparison:
    """The PRIAL of each estimator over the first, 100 (1 − E‖T̂ − T‖² / E‖T̂_first − T‖²).

    It is measured on a portfolio's moment and on the whole tensor, which is never formed. All
    estimators see the same samples. For a grid, or for other losses, use ``estimator_study``.

    Args:
        key: A JAX random key.
        simulate: A function from a key to returns (n, p).
        truth: The simulator's true comoment.
        estimators: Functions from returns to a ``Comoment``, a ``Shrinkage`` or a dense array, by
            name. The first is the baseline.
        replications: How many samples, at least 2.
        weights: The portfolio, (p,). By default, equal weights.
        options: Passed to ``hm.monte_carlo``, such as ``batch_size`` and ``checkpoint``.

    Examples:
        >>> law = hm.distributions.SkewT(7.0, 0.75)
        >>> model = hm.models.FactorModel(np.ones((5, 1)), law, law)
        >>> result = hm.studies.compare_estimators(
        ...     jax.random.key(0),
        ...     lambda key: model.simulate(key, 10),
        ...     model.comoments().coskewness,
        ...     {"sample": hm.coskewness, "shrunk": hm.shrink_coskewness},
        ...     replications=200,
        ... )
        >>> print(result.names, result.portfolio.value > 50)
        ('sample', 'shrunk') [False  True]
    """
    truth = as_comoment(truth, "truth")
    if not isinstance(estimators, Mapping) or len(estimators) < 2:
        raise InputError("estimators must map two or more names to functions, the baseline first.")
    equal = jnp.ones(truth.assets, truth.dtype)
    weights = equal if weights is None else as_weights(weights, truth.assets)
    simulate, *functions = map(as_partial, (simulate, *estimators.values()))
    names, notes = tuple(estimators), list[str]()
    replicate = Partial(functools.partial(_losses, notes), simulate, functions, truth, weights)
    count = as_count(replications, "replications", 2)
    losses = stacked(replicate, key, count, names=names, **options)
    return _summarise(losses, names, tuple(notes))
