"""How often the tests of symmetry and spanning reject a true null, for NIG fits."""

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks.harness import print_machine, print_table

PERIODS, LEVEL = 1000, 0.05
MIXING = hm.distributions.GIGMixing(-0.5, 1.5)


def independent(key):
    law = hm.distributions.NormalMixture(0.0, np.eye(3) + 1, 0.0, MIXING)
    return hm.fit_gh(law.sample(key, (PERIODS,)), "nig")


def dynamic(key):
    garch = hm.models.GQARCH(0.05, arch=0.1, garch=0.85)
    model = hm.models.FactorGARCH([0.0] * 3, garch, loadings=1.0, factor=garch, mixing=MIXING)
    return hm.models.fit_factor_garch(
        model.simulate(key, PERIODS), "nig", autoregression=False, leverage=False, pooled=True
    )


def p_values(fit):
    """By test, or None if a status is not fine. With a mean and a b of 0, every null is true."""
    symmetry = hm.models.symmetry_tests(fit)
    spanning = hm.models.spanning_tests(fit, "outer_product")
    if symmetry.status != hm.Status.OK or spanning.status != hm.Status.OK:
        return None
    pairs = {"symmetry": (symmetry.lagrange_multiplier, symmetry.likelihood_ratio)}
    pairs |= {name: (test, spanning.likelihood_ratio[name]) for name, test in spanning.wald.items()}
    return {name: [float(test.p_value) for test in pair] for name, pair in pairs.items()}


def row(draw_and_fit, samples):
    found = [p_values(draw_and_fit(key)) for key in jax.random.split(jax.random.key(0), samples)]
    used = [each for each in found if each]
    rates = {name: np.mean([np.less(each[name], LEVEL) for each in used], 0) for name in used[0]}
    cells = {name: "{:.1f} / {:.1f}".format(*100 * rate) for name, rate in rates.items()}
    error = 100 * np.sqrt(LEVEL * (1 - LEVEL) / len(used))
    about = {"model": draw_and_fit.__name__, "samples": f"{len(used)} of {samples}"}
    return about | cells | {"standard error": f"{error:.1f}"}


if __name__ == "__main__":
    print_machine()
    rows = [row(independent, 500), row(dynamic, 200)]
    print(f"Rejections at the {LEVEL:.0%} level in percent, as LM or Wald / LR")
    print_table(rows[0], [each.values() for each in rows])
