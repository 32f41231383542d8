"""An estimate that keeps its returns, so that historical figures can be asked of it too."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import known
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import set_fields
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.moments.panel import Panel, only_rows


class Rounding(NamedTuple):
    """How far the corners of a historical shortfall are rounded, while a solver searches."""

    #: In standard deviations of the portfolio, which count as at least ``least_std``.
    width: Array
    least_std: Array


@kernel()
def _complete(panel: Panel) -> Panel:
    """Only the rows in which all available assets have a return count. The rest holds no NaN."""
    x, weights = jnp.asarray(panel.x), panel.of_rows()
    if panel.available is not None:
        x = jnp.where(panel.available, x, 0)
        weights = only_rows(weights, ~jnp.isnan(x).any(axis=1))
    return Panel(jnp.where((weights == 0)[:, None] & ~jnp.isfinite(x), 0, x), weights)


class WithRows(Comoments):
    """``Comoments``, and the rows on which every portfolio of their assets has a return."""

    _panel: Panel
    _rounding: Rounding | None

    def __init__(self, m: Comoments, panel: Panel) -> None:
        set_fields(self, **vars(m), _panel=_complete(panel), _rounding=None)

    def as_panel(self) -> Panel:
        return self._panel

    def require_rows(self) -> None:
        """Refuse gaps that leave no row, if that is known."""
        weights = self._panel.weights
        if weights is not None and (cells := known(weights)) is not None and not cells.any():
            raise InputError(
                "No row has a return of every available asset, so a portfolio has no historical "
                "shortfall. Leave out assets, raise min_periods, or pass hm.forecast(returns, "
                "missing='keep')."
            )
