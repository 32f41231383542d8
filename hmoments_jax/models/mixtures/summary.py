"""A fit as sentences and tables."""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from hmoments_jax.core.display import status_lines, table_of
from hmoments_jax.core.status import Status
from hmoments_jax.core.text import Blocks, Table
from hmoments_jax.models.mixtures.factor_garch import FactorGARCH
from hmoments_jax.models.mixtures.information import standard_errors
from hmoments_jax.models.mixtures.likelihood import LikelihoodFit

#: Standard errors take time and memory in the square of the number of parameters.
_MOST_PARAMETERS = 1000


def _tables(
    values: dict[str, np.ndarray], errors: dict[str, np.ndarray], assets: Sequence[object]
) -> list[Table]:
    """A row for each asset, and then one for each parameter that they share."""

    def cell(name: str, *index: int) -> str:
        error = errors[name][index] if errors else 0
        return f"{values[name][index]:.4g}" + (f" ({error:.2g})" if error else "")

    own = [name for name in values if values[name].ndim == 1 or name == "covariance"]
    own.sort(key=lambda name: (name != "mean", name == "b"))
    columns = {"asset": list(map(str, assets))}
    for name in own:
        cells = [cell(name, *[i] * values[name].ndim) for i in range(len(assets))]
        columns["variance" if name == "covariance" else name] = cells
    shared = [[name, cell(name)] for name in values if not values[name].ndim]
    return [
        table_of({k: np.array(each) for k, each in columns.items()}),
        *[Table(shared)] * bool(shared),
    ]


def _errors(fit: LikelihoodFit) -> tuple[dict[str, Array], str]:
    """The standard errors, if there are any, and a sentence about them."""
    if not fit.converged:
        return {}, "A fit that has not converged has no standard errors."
    if fit.parameter_count > _MOST_PARAMETERS:
        return {}, "With so many parameters, standard errors are left to hm.models.standard_errors."
    found = standard_errors(fit, "robust")
    if found.status != Status.OK:
        return {}, f"There are no standard errors: {Status(int(found.status)).message}."
    return found.errors, "Robust errors are in parentheses. What is fixed or on a bound has none."


def summary(fit: LikelihoodFit, with_errors: bool, names: Sequence[object] | None = None) -> Blocks:
    rows, assets = fit._optimum.problem.x.shape
    kind = "Dynamic model" if isinstance(fit.model, FactorGARCH) else "Independent draws"
    errors, remark = _errors(fit) if with_errors else ({}, "print() adds standard errors.")
    return [
        f"{kind}: {rows:,} periods of {assets:,} asset{'s' * (assets > 1)}, "
        f"{int(fit.parameter_count):,} parameters",
        f"Log-likelihood {fit.log_likelihood:,.2f}, AIC {fit.aic:,.2f}, BIC {fit.bic:,.2f}",
        *_tables(jax.device_get(fit.parameters), jax.device_get(errors), names or range(assets)),
        remark,
        *status_lines(fit.status),
    ]
