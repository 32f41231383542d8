"""A Cornish-Fisher law for every portfolio of a set of assets."""

from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, require_choice
from hmoments_jax.core.records import Record, set_fields, static
from hmoments_jax.distributions.cornish_fisher.inputs import OUTSIDE
from hmoments_jax.distributions.cornish_fisher.law import CornishFisher
from hmoments_jax.moments.comoments import Comoments


class MultivariateCornishFisher(Record):
    """The corrected Cornish-Fisher law of any portfolio, from any ``Comoments``, shrunk or not.

    This is section 3.2 of Lamb, Monville and Tee. It is a family of univariate laws and no joint
    law, so it has no density and cannot be sampled. ``outside`` is as in ``hm.CornishFisher``.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(6, (500, 3)) / 50
        >>> assets = hm.distributions.MultivariateCornishFisher(hm.estimate(x, "sample"))
        >>> w = np.array([0.5, 0.3, 0.2])
        >>> bool(np.isclose(assets.portfolio(w).icdf(0.05), hm.CornishFisher.fit(x @ w).icdf(0.05)))
        True
    """

    _comoments: Comoments
    outside: str = static()

    def __init__(self, comoments: Comoments, *, outside: str = "clip") -> None:
        if not isinstance(comoments, Comoments):
            raise InputError(
                f"comoments is a {type(comoments).__name__}. Pass Comoments, as hm.estimate gives."
            )
        require_choice(outside, OUTSIDE, "outside")
        set_fields(self, _comoments=comoments, outside=outside)

    @property
    def mean(self) -> Array:
        return self._comoments.mean

    def comoments(self) -> Comoments:
        """The ``Comoments`` that the laws are built from."""
        return self._comoments

    def portfolio(self, w: Data) -> CornishFisher:
        """The law of a portfolio, from weights (..., p) to a batch (...), in O(np)."""
        return CornishFisher(*self._comoments.portfolio(w), outside=self.outside)

    def marginals(self) -> CornishFisher:
        """Each asset's own law, as a batch (p,)."""
        return CornishFisher(*self._comoments.marginals(), outside=self.outside)
