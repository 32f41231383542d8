"""Any estimators under any losses, over a grid of designs, sample sizes and numbers of assets."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError, ReplicationWarning
from hmoments_jax.core.inputs import brief, library_of, require_choice, wrong_kind
from hmoments_jax.core.status import Status
from hmoments_jax.models.factor_model import FactorModel
from hmoments_jax.moments.comoment import Comoment, as_comoment
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.moments.inner import inner_products
from hmoments_jax.studies.arguments import as_sizes, require_runner
from hmoments_jax.studies.comparison import shrinkage_loss
from hmoments_jax.studies.engine.api import Runner, run_cells
from hmoments_jax.studies.prial_designs import prial_design
from hmoments_jax.studies.results import Cell, Study

Loss: TypeAlias = Callable[[Any, Any], Array]

_ORDERS = {"covariance": 2, "coskewness": 3, "cokurtosis": 4, "excess_cokurtosis": 4}
#: Each takes an estimate less the truth.
_LOSSES: dict[str, Callable[[Comoment], Array]] = {
    "portfolio": lambda error: error.portfolio(np.ones(error.assets)) ** 2,
    "tensor": lambda error: inner_products([error])[0, 0],
    "bias": lambda error: error.portfolio(np.ones(error.assets)),
}


def _named(given: Any, argument: str) -> dict[str, Any]:
    """Things by name, from a mapping, a list or one thing. Text and functions name themselves."""
    if isinstance(given, Mapping):
        pairs = [(str(name), each) for name, each in given.items()]
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        names = (getattr(each, "__name__", type(each).__name__).strip("<>") for each in listed)
        pairs = [(e if isinstance(e, str) else n, e) for n, e in zip(names, listed, strict=True)]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError(
            f"{argument} has the names {[name for name, _ in pairs]}. Pass a dict with at least "
            "one entry, and a name of its own for each."
        )
    return dict(pairs)


def _draw(model: Any, key: Array, periods: int) -> Array:
    if hasattr(model, "simulate"):
        return model.simulate(key, periods)
    return model.sample(key, (periods,))


def _first_assets(model: FactorModel, p: int) -> FactorModel:
    noise = model.noise
    if noise.batch_shape:
        noise = jax.tree.map(lambda leaf: leaf[:p] if jnp.ndim(leaf) else leaf, noise)
    return dataclasses.replace(model, loadings=model.loadings[:p], noise=noise)


def _is_model(value: Any) -> bool:
    draws = hasattr(value, "simulate") or hasattr(value, "sample")
    return draws and not isinstance(value, type) and not library_of(value)  # a table has ``sample``


def _model(name: str, design: Any, p: int | None) -> Any:
    """The design's model for p assets, or for its own number."""
    if _is_model(design):
        fewer = isinstance(design, FactorModel) and p is not None and p < len(design.loadings)
        return _first_assets(design, p) if fewer and p else design
    if not (isinstance(design, str) or callable(design)):
        raise wrong_kind(design, f"The design {name!r}", "a model, a name, or a function of p")
    if p is None:
        raise InputError(f"The design {name!r} needs a number of assets. Pass assets=[...].")
    model = prial_design(design, p) if isinstance(design, str) else design(p)
    if not _is_model(model):
        wanted = "a model with simulate(key, n) or sample(key, (n,))"
        raise wrong_kind(model, f"The result of the design {name!r}", wanted)
    return model


def _cell(name: str, model: Any, key: Array, n: int, p: int | None) -> Cell:
    shape = jax.eval_shape(lambda: _draw(model, key, n)).shape
    found = shape[1] if len(shape) == 2 else 1
    if shape[:1] != (n,) or len(shape) > 2 or p not in (None, found):
        raise InputError(
            f"The design {name!r} draws samples of shape {shape}, not ({n}, {p or 'p'}). To vary "
            "the number of assets, pass a function from p to the model."
        )
    return Cell(name, n, found)


def _loss(given: str | Loss, moment: str) -> Loss:
    if callable(given):
        return given
    require_choice(given, _LOSSES, "loss")

    def loss(estimate: Any, model: Any) -> Array:
        if not hasattr(model, "comoments"):
            raise InputError(
                f"The loss {given!r} needs the true {moment}, but the {type(model).__name__} has "
                "no comoments(). Give it that method, or pass a loss of your own."
            )
        if isinstance(estimate, Comoments):
            estimate = getattr(estimate, moment)
        name = f"With moment={moment!r}, an estimator's result"
        truth = getattr(model.comoments(), moment)
        return _LOSSES[given](as_comoment(estimate, name, _ORDERS[moment]) - truth)

    return loss


@dataclasses.dataclass(frozen=True)
class _Trial:
    """The replication of a cell. Tracing it notes the loss by which each estimator shrinks."""

    model: Any
    periods: int
    estimators: Mapping[str, Callable[[Array], Any]]
    losses: Mapping[str, Loss]
    shrinkage_losses: dict[str, str]

    def _losses_of(self, name: str, x: Array) -> Array:
        estimate = self.estimators[name](x)
        self.shrinkage_losses[name] = shrinkage_loss(estimate)
        values = []
        for title, loss in self.losses.items():
            value = loss(estimate, self.model)
            if not isinstance(value, Array | np.generic | int | float) or jnp.size(value) != 1:
                raise InputError(
                    f"The loss {title!r} of {name!r} is {brief(value)}. Give one number."
                )
            values.append(jnp.asarray(value).reshape(()))
        usable = Status.usable(getattr(estimate, "status", Status.OK)).all()
        return jnp.where(usable, jnp.stack(values), jnp.nan)

    def __call__(self, key: Array) -> dict[str, Array]:
        x = _draw(self.model, key, self.periods)
        return {name: self._losses_of(name, x) for name in self.estimators}


def _warn_of_failures(study: Study) -> None:
    for cell, values in study.values.items():
        failed = ~np.isfinite(values).all(axis=1)
        if count := int(failed.any(axis=1).sum()):
            first, culprit = np.argwhere(failed)[0].tolist()
            text = (
                f"In the cell {cell.name}, {count:,} of {len(values):,} samples are left out for "
                "all estimators, since an estimate had no usable status or a loss was not finite. "
                f"The first is replication {first}, for {study.estimators[culprit]!r}."
            )
            warnings.warn(
                ReplicationWarning(text, failures=count, first_failure=first), stacklevel=3
            )


def estimator_study(
    run: Runner,
    estimators: Mapping[str, Callable[[Array], Any]],
    designs: Any,
    periods: Sequence[int],
    assets: Sequence[int] | None = None,
    *,
    loss: Any = "portfolio",
    moment: str = "coskewness",
) -> Study:
    """The mean loss E L(estimator(x), model) in every cell of a grid, with paired errors.

    A cell is a design, a sample size n and a number of assets p. All estimators see its same
    samples. It is one run of the engine, so it uses every device and host, and has its own folder
    in the checkpoint.

    Args:
        run: The key, the number of samples in a cell, and the checkpoint.
        estimators: Functions of returns (n, p), by name. The first is the baseline.
        designs: One, a list, or a dict by name. Each is a name of ``prial_design``, a model, or a
            function from p to a model. A model has ``simulate(key, n)`` or ``sample(key, (n,))``.
            A ``FactorModel`` serves for a smaller p by its first assets.
        periods: The values of n.
        assets: The values of p. By default each model's own.
        loss: One, a list, or a dict by name. Each is a function of an estimator's result and the
            model that gives one number, or one of these for the error D in a comoment:
            ``portfolio``, D(1, …, 1)²; ``tensor``, ‖D‖²; or ``bias``, D(1, …, 1). For those an
            estimator gives a ``Comoment``, a ``Shrinkage``, ``Comoments`` or a dense array.
        moment: Which of the model's ``comoments()`` is the truth for those three: ``covariance``,
            ``coskewness``, ``cokurtosis`` or ``excess_cokurtosis``.

    Returns:
        A ``Study``. A sample in which any estimate has no usable status, or any loss is not
        finite, is left out for all, with a warning.

    Examples:
        >>> run = hm.studies.Runner(jax.random.key(0), replications=200)
        >>> estimators = {"sample": hm.coskewness, "half": lambda x: 0.5 * hm.coskewness(x)}
        >>> row = hm.studies.estimator_study(run, estimators, "gaussian", [10], [3]).rows[1]
        >>> print(row.design, row.n, row.p, row.estimator, round(row.prial))
        gaussian 10 3 half 75
    """
    require_runner(run)
    require_choice(moment, _ORDERS, "moment")
    estimators = _named(estimators, "estimators")
    for name, estimator in estimators.items():
        if not callable(estimator):
            raise wrong_kind(estimator, f"The estimator {name!r}", "a function of the returns")
    losses = {name: _loss(each, moment) for name, each in _named(loss, "loss").items()}
    trial = functools.partial(_Trial, estimators=estimators, losses=losses)

    lengths, trials = as_sizes(periods, "n"), {}
    widths: Sequence[int | None] = [None] if assets is None else as_sizes(assets, "p")
    for (name, design), p in itertools.product(_named(designs, "designs").items(), widths):
        model = _model(name, design, p)
        for n in lengths:
            trials[_cell(name, model, run.key, n, p)] = trial(model, n, shrinkage_losses={})

    def arranged(_: str, draws: dict[str, Array]) -> np.ndarray:
        return np.stack([np.asarray(draws[name]) for name in estimators], axis=-1)

    found = run_cells(run, {cell.name: each.__call__ for cell, each in trials.items()}, arranged)
    notes = {cell: each.shrinkage_losses for cell, each in trials.items()}
    values = dict(zip(trials, found, strict=True))
    study = Study(values, tuple(estimators), tuple(losses), next(iter(estimators)), notes)
    _warn_of_failures(study)
    return study
