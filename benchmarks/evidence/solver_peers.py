"""A portfolio problem in the form that SciPy's solvers take, for ``solver_comparison``."""

import jax
import numpy as np
from scipy import sparse
from scipy.optimize import linprog, minimize

from benchmarks.timing.shortfall import shortfall
from hmoments_jax.portfolio import GroupLimit, Limit, MaximumSharpe, MinimumVariance
from hmoments_jax.portfolio.objectives import as_objective


def linear_rows(constraints, mean):
    """Every linear constraint but the bounds, as (matrix, lower, upper)."""
    p, rows = len(mean), []
    for limit in constraints.limits:
        if isinstance(limit, Limit):
            continue
        grouped = isinstance(limit, GroupLimit)
        matrix = np.isin(np.arange(p), limit.members) if grouped else limit.coefficients
        lower = -np.inf if limit.lower is None else limit.lower
        upper = np.inf if limit.upper is None else limit.upper
        matrix = np.atleast_2d(matrix).astype(float)
        rows += zip(matrix, *np.broadcast_arrays(lower, upper, matrix[:, 0])[:2], strict=True)
    rows.append((np.ones(p), constraints.budget, constraints.budget))
    if constraints.target_mean is not None:
        unit = np.abs(mean).max()
        rows.append((mean / unit, constraints.target_mean / unit, constraints.target_mean / unit))
    return tuple(np.array(part, float) for part in zip(*rows, strict=True))


@jax.jit
def _with_slopes(function, m, w):
    return function.value(m, w), jax.jacrev(function.value, 1)(m, w)


def _is_historical(function):
    return getattr(function, "method", "") == "historical"


class Lifted:
    """A problem without corners: |w|, |w − current| and each row's excess loss get variables.

    The variables z are the weights and then those. ``rows`` holds (matrix, lower, upper).
    """

    def __init__(self, m, objective, constraints):
        self.m, self.objective, self.constraints = m, as_objective(objective, ""), constraints
        self.p = p = m.assets
        self.lower, self.upper = np.broadcast_arrays(constraints.lower, constraints.upper, m.mean)[
            :2
        ]
        self.rows, self.lifts = [linear_rows(constraints, np.asarray(m.mean))], []
        self.limits = [each for each in constraints.limits if isinstance(each, Limit)]
        self.costs = np.zeros(p)
        if constraints.current is not None:
            self.rows.append((self._distances(0)[None], -np.inf, constraints.max_leverage))
            traded = self._distances(constraints.current)
            self.rows.append((traded[None], -np.inf, constraints.max_turnover))
            self.costs = np.concatenate([np.zeros(2 * p), constraints.costs])
        for limit in self.limits:
            if _is_historical(limit.function):
                self.rows.append((self._shortfall(limit.function)[None], -np.inf, limit.upper))
        self.linear = self._shortfall(objective) if _is_historical(objective) else None
        self.smooth = [each for each in self.limits if not _is_historical(each.function)]

    def _add(self, lower, lift):
        """New variables, given their lower bounds and their least values at some weights."""
        self.lifts.append(lift)
        self.lower = np.append(self.lower, lower)
        self.upper = np.append(self.upper, np.full(len(lower), np.inf))
        return sparse.eye(len(lower), len(self.lower), len(self.lower) - len(lower)).tocsr()

    def _distances(self, kinks):
        new = self._add(np.zeros(self.p), lambda w: np.abs(w - kinks))
        weights = sparse.eye(*new.shape)
        self.rows += [(new - weights, -kinks, np.inf), (new + weights, kinks, np.inf)]
        return np.ones(self.p) @ new

    def _returns(self):
        panel = self.m.as_panel()
        return np.asarray(panel.x)[np.asarray(panel.of_rows()) > 0]

    def _shortfall(self, function):
        """Rockafellar and Uryasev's threshold and excess losses, in units of a typical return."""
        x, alpha = self._returns(), float(function.alpha)
        unit = np.median(x.std(axis=0))

        def lift(w):
            losses = -x @ w / unit
            threshold = np.quantile(losses, 1 - alpha)
            return np.append(threshold, np.maximum(losses - threshold, 0))

        new = self._add(np.append(-np.inf, np.zeros(len(x))), lift)
        gains = sparse.csr_matrix(x / unit)
        gains.resize(len(x), new.shape[1])
        self.rows.append((gains + new[1:] + new[[0] * len(x)], 0, np.inf))
        return unit * np.append(1, np.full(len(x), 1 / (len(x) * alpha))) @ new

    def _padded(self, vector):
        return np.pad(
            vector, [*[(0, 0)] * (vector.ndim - 1), (0, len(self.lower) - vector.shape[-1])]
        )

    def lift(self, w):
        return np.concatenate([w, *(each(w) for each in self.lifts)])

    def _at(self, function, z):
        value, slopes = jax.device_get(_with_slopes(function, self.m, z[: self.p]))
        return value, self._padded(slopes)

    def loss(self, z):
        """The loss, with the trading costs, and its gradient."""
        costs = self._padded(self.costs)
        if self.linear is not None:
            return (self.linear + costs) @ z, self.linear + costs
        sign = 1 if self.objective.minimize else -1
        value, slopes = (sign * each for each in self._at(self.objective, z))
        if isinstance(self.objective, MaximumSharpe) and costs.any():
            variance, rise = self._at(MinimumVariance(), z)
            std = np.sqrt(variance)
            return value + costs @ z / std, slopes + (costs - costs @ z * rise / variance / 2) / std
        return value + costs @ z, slopes + costs

    def total(self, w):
        """The loss of weights."""
        z = self.lift(w)
        if self.linear is None:
            return self.loss(z)[0]
        exact = shortfall(self._returns(), w, float(self.objective.alpha))
        return exact + self._padded(self.costs) @ z

    def violation(self, w):
        """The most by which a bound is broken, or another limit relative to its size, up to 1."""
        c = self.constraints
        matrix, lower, upper = self.rows[0]
        rows = [(matrix @ w, lower, upper, np.abs(matrix).max(axis=1))]
        if c.current is not None:
            sums = np.abs(w).sum(), np.abs(w - c.current).sum()
            rows.append((np.array(sums), -np.inf, np.array([c.max_leverage, c.max_turnover]), 1))
        for limit in self.limits:
            value = self._at(limit.function, w)[0]
            slopes = self._at(limit.function, np.full(self.p, 1 / self.p))[1]
            rows.append((value, *_sides(limit), np.abs(slopes).max(axis=-1)))
        gaps = [c.lower - w, w - c.upper]
        for value, lower, upper, steepest in rows:
            for excess, side in ((lower - value, lower), (value - upper, upper)):
                gaps.append(
                    np.ravel(excess / np.minimum(np.maximum(np.abs(side), steepest / 10), 1))
                )
        return np.concatenate(gaps).max()

    def _signed(self, rows):
        """The rows, each scaled, as equations Az = b and as inequalities Az ≥ b."""
        matrices, sides = [], []
        for matrix, *both in rows:
            matrices.append(sparse.csr_matrix(matrix))
            matrices[-1].resize(matrices[-1].shape[0], len(self.lower))
            sides.append(np.broadcast_arrays(*both, np.zeros(matrices[-1].shape[0]))[:2])
        matrix, sides = sparse.vstack(matrices).tocsr(), np.hstack(sides)
        scales = 1 / abs(matrix).max(axis=1).toarray().ravel()
        matrix, (lower, upper) = sparse.diags(scales) @ matrix, scales * sides
        equal = lower == upper
        floors, ceilings = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        signed = sparse.vstack([matrix[floors], -matrix[ceilings]])
        return (matrix[equal], lower[equal]), (signed, np.append(lower[floors], -upper[ceilings]))

    def slsqp(self, start):
        """SLSQP's weights."""
        start = self.lift(start)
        unit = np.abs(self.loss(start)[1]).max()  # SLSQP's tolerance is absolute
        rules = [
            {"type": kind, "fun": lambda z, a=a, b=b: a @ z - b, "jac": lambda z, a=a: a.toarray()}
            for kind, (a, b) in zip(("eq", "ineq"), self._signed(self.rows), strict=True)
            if len(b)
        ]
        for limit in self.smooth:
            side, sign = (limit.upper, -1) if limit.lower is None else (limit.lower, 1)
            scale = sign / np.abs(self._at(limit.function, start)[1]).max()

            def room(z, f=limit.function, side=side, scale=scale):
                value, slopes = self._at(f, z)
                return scale * (value - np.asarray(side)), scale * slopes

            fun, jac = (lambda z, room=room, i=i: room(z)[i] for i in range(2))
            rules.append({"type": "ineq", "fun": fun, "jac": jac})
        return minimize(
            lambda z: [each / unit for each in self.loss(z)],
            start,
            jac=True,
            method="SLSQP",
            bounds=np.column_stack([self.lower, self.upper]),
            constraints=rules,
            options={"ftol": 1e-14, "maxiter": 1000},
        ).x[: self.p]

    def bound(self, w):
        """HiGHS's least loss with every function replaced by its tangent at w.

        For a convex problem no weights have a lower loss, and at the optimum the two are equal.
        """
        z, rows = self.lift(w), list(self.rows)
        for limit in self.smooth:
            value, slopes = self._at(limit.function, z)
            rows.append((slopes, *(side - value + slopes @ z for side in _sides(limit))))
        (a, b), (signed, least) = self._signed(rows)
        value, slopes = self.loss(z)
        unit, bounds = np.abs(slopes).max(), np.column_stack([self.lower, self.upper])
        options = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
        found = linprog(slopes / unit, -signed, -least, a, b, bounds, options=options)
        return value + slopes @ (found.x - z)


def _sides(limit):
    return (
        -np.inf if limit.lower is None else np.asarray(limit.lower),
        np.inf if limit.upper is None else np.asarray(limit.upper),
    )
