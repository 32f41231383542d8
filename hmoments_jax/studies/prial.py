"""The simulation study of Boudt, Cornilly and Verdonck, at order 3 and at order 4.

Every estimator is a mix of the same four tensors: the sample estimate and three targets. So a
replication needs only their inner products, with each other and with the truth, and the estimated
losses. The intensities and errors of all eight estimators then follow from those few numbers. That
replication, which serves every p, is all that differs from ``estimator_study``.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.display import Rows
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import require_choice, wrong_kind
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record, static
from hmoments_jax.models.factor_model import FactorModel
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.losses import loss_terms
from hmoments_jax.moments.panel import Panel
from hmoments_jax.moments.sample import prepare
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.names import resolve
from hmoments_jax.moments.terms import Product
from hmoments_jax.numerics.chunks import map_in_chunks
from hmoments_jax.solvers.simplex_qp import mix_towards_first
from hmoments_jax.studies.arguments import as_sizes, require_runner
from hmoments_jax.studies.engine.api import Runner, run_cells, saved_version
from hmoments_jax.studies.results import Cell, Study

TARGETS = ("zero", "iid", "independent")
LOSSES = ("plugin", "unbiased")
ESTIMATORS = list(itertools.product((*TARGETS, "multi"), LOSSES))
_STATISTICS = {3: Statistic.COSKEWNESS, 4: Statistic.EXCESS_COKURTOSIS}


class PrialRow(NamedTuple):
    """One estimator at one size. The PRIALs and their errors are in percent."""

    n: int
    p: int
    estimator: str
    loss: str
    prial: float
    standard_error: float
    tensor_prial: float
    tensor_standard_error: float
    intensity_zero: float
    intensity_iid: float
    intensity_independent: float
    failures: int


class _Summary(NamedTuple):
    """One sample's four tensors P_i, in the returns' own units, against the truth T."""

    gram: Array  # ⟨P_i, P_j⟩
    costs: Array  # for each loss, the estimated Cov(P_i, P_0)
    with_truth: Array  # ⟨P_i, T⟩
    errors: Array  # (P_i − T)(1, …, 1)


class _Cell(Record):
    """All that the samples of one length are drawn and judged by."""

    model: FactorModel
    truths: list[Comoment]
    true_norms: Array
    periods: int = static()


def _against_truth(comoment: Comoment, truth: Comoment) -> Array:
    """⟨P, T⟩ for a factor model's T: powers of the loadings, and a diagonal."""
    common, own = truth.terms
    assert isinstance(common, Product)
    loaded = comoment.evaluate(common.blocks[0], {}) @ common.coefficients
    return loaded + comoment.diagonal() @ own.diagonal()


def _summarise_sample(x: Array, truth: Comoment) -> _Summary:
    sample = prepare(Panel(x), _STATISTICS[truth.order], unbiased=True)
    targets = resolve(TARGETS, sample.statistic)
    fitted = [target.fit(sample) for target in targets]
    gram, costs = loss_terms(sample, targets, fitted, LOSSES)
    scale, ones = sample.unit**truth.order, jnp.ones(truth.assets, x.dtype)
    tensors = [sample.estimate(), *fitted]
    return _Summary(
        gram * scale**2,
        costs * scale**2,
        jnp.stack([_against_truth(each, truth) for each in tensors]) * scale,
        jnp.stack([each.evaluate(ones, {}) for each in tensors]) * scale - truth.evaluate(ones, {}),
    )


def _summaries(cell: _Cell, key: Array) -> list[_Summary]:
    x = cell.model.simulate(key, cell.periods)
    return [_summarise_sample(x[:, : truth.assets], truth) for truth in cell.truths]


@kernel()
def _judge(summaries: list[_Summary], true_norms: Array) -> tuple[Array, Array]:
    """For each p: both losses of each estimator, the sample's first, and the intensities."""

    def judge(summary: _Summary, true_norm: Array) -> tuple[Array, Array]:
        def mix_with(target: Array, costs: Array) -> Array:
            pair = jnp.stack([0, target])
            mix = mix_towards_first(summary.gram[pair][:, pair], costs[pair])
            return jnp.zeros_like(costs).at[pair].set(mix)

        single = jax.vmap(jax.vmap(mix_with, (None, 0)), (0, None))(jnp.arange(1, 4), summary.costs)
        multi = jax.vmap(mix_towards_first, (None, 0))(summary.gram, summary.costs)
        mixes = jnp.vstack([jnp.eye(1, 4, dtype=multi.dtype), single.reshape(-1, 4), multi])
        norms = jnp.sum(mixes * (mixes @ summary.gram - 2 * summary.with_truth), axis=1) + true_norm
        return jnp.stack([(mixes @ summary.errors) ** 2, jnp.maximum(norms, 0)]), mixes[1:, 1:]

    return jax.vmap(judge)(jax.tree.map(lambda *each: jnp.stack(each), *summaries), true_norms)


def _replicate(cell: _Cell, key: Array) -> tuple[Array, Array]:
    return _judge(_summaries(cell, key), cell.true_norms)


def _rows(n: int, assets: list[int], losses: Array, intensities: Array) -> list[PrialRow]:
    """From the results of ``_replicate``, with a first axis of replications."""
    names, rows = ("sample", *map(" ".join, ESTIMATORS)), []
    for i, p in enumerate(assets):
        values = {Cell("", n, p): np.asarray(losses)[:, i]}
        found = Study(values, names, ("portfolio", "tensor"), names[0]).rows
        means = np.nanmean(np.asarray(intensities)[:, i], axis=0, dtype=float).tolist()
        for j, (estimator, mean) in enumerate(zip(ESTIMATORS, means, strict=True), 1):
            figures = [x for row in found[j :: len(names)] for x in (row.prial, row.prial_error)]
            rows.append(PrialRow._make([n, p, *estimator, *figures, *mean, found[j].failures]))
    return rows


@kernel("assets", "order")
def _truth(model: FactorModel, assets: int, order: int) -> tuple[Comoment, Array]:
    """The cumulant of the first assets, and its squared norm."""
    whole = model.comoments()
    terms = (whole.coskewness if order == 3 else whole.excess_cokurtosis).terms
    cut = jax.tree.map(lambda leaf: leaf[:, :assets] if leaf.ndim == 2 else leaf, terms)
    truth = Comoment(cut, order, assets)
    return truth, _against_truth(truth, truth)


def prial_study(
    run: Runner, model: FactorModel, periods: Sequence[int], assets: Sequence[int], order: int = 3
) -> list[PrialRow]:
    """Table 1 and Figure 1 of Boudt, Cornilly and Verdonck, for any factor model.

    Eight estimators meet the sample's on the sum of the assets: each of the targets zero, iid and
    independent, and all three, with the plug-in and with the unbiased loss. The PRIAL is
    100 (1 − MSE / the sample estimator's MSE).

    Args:
        run: The key, the number of samples and the checkpoint.
        model: The law of the samples, from ``prial_design`` or ``fit_factor_model``.
        periods: The sample sizes n, each at least twice the order.
        assets: The dimensions p. Each takes the first assets of the same samples.
        order: 3 for the coskewness, or 4 for the fourth cumulant.

    Returns:
        A named tuple for each n, p and estimator: ``pandas.DataFrame(rows)`` is a tidy table.

    Examples:
        >>> run = hm.studies.Runner(jax.random.key(0), replications=200)
        >>> row = hm.studies.prial_study(run, hm.studies.prial_design("skew_t", 5), [10], [5])[0]
        >>> print(row.estimator, row.loss, row.prial > 50)
        zero plugin True
    """
    require_runner(run)
    if not hasattr(model, "loadings"):
        raise wrong_kind(model, "model", "prial_design(name, p), or fit_factor_model(x).model")
    require_choice(order, _STATISTICS, "order")
    periods = as_sizes(periods, f"n for the unbiased loss at order {order}", 2 * order)
    assets = as_sizes(assets, "p")
    if max(assets) > len(model.loadings):
        raise InputError(f"p is {max(assets)}, but the model has {len(model.loadings)} assets.")
    truths, norms = zip(*(_truth(model, p, order) for p in assets), strict=True)
    cells = {f"n={n}": _Cell(model, list(truths), jnp.stack(norms), n) for n in periods}
    # A checkpoint of version 1 holds the summaries, so they are judged after the run.
    unjudged = {name for name in cells if saved_version(run, name) == 1}
    replicates = {
        name: Partial(_summaries if name in unjudged else _replicate, cell)
        for name, cell in cells.items()
    }

    def rows_of(name: str, draws: Any) -> list[PrialRow]:
        cell = cells[name]
        if name in unjudged:
            draws = map_in_chunks(lambda each: _judge(each, cell.true_norms), draws, 4096)
        return _rows(cell.periods, assets, *draws)

    found = dict(zip(cells, run_cells(run, replicates, rows_of), strict=True))
    return Rows(row for n in periods for row in found[f"n={n}"])
