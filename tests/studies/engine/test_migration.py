"""A checkpoint whose result has since gained a fit's status."""

from typing import NamedTuple

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.core.records import Record
from hmoments_jax.studies.engine.layout import Layout
from hmoments_jax.studies.engine.migration import holds_a_fit
from tests.support import assert_close

KEY = jax.random.key(0)


class Before(NamedTuple):
    draws: jax.Array


class After(Record):
    _fit_status: jax.Array
    draws: jax.Array


def before(key):
    return Before(jax.random.normal(key, (2,)))


def after(key):
    return After(jax.numpy.array(19.0), before(key).draws)


def test_saved_replications_have_no_status_and_later_ones_keep_theirs(tmp_path):
    hm.monte_carlo(before, KEY, 4, 2, tmp_path)
    for _ in range(2):  # the second time, all are read from the folder
        found = hm.monte_carlo(after, KEY, 8, 2, tmp_path)
        assert found._fit_status.tolist() == [0] * 4 + [19] * 4
        assert_close(found.draws, hm.monte_carlo(before, KEY, 8).draws)
    with np.load(max(tmp_path.glob("*.npz"))) as batch:
        assert_close(batch["arr_0"], found.draws[6:])


def test_a_summary_goes_on(tmp_path):
    summary = hm.studies.monte_carlo_summary
    summary(before, KEY, 4, 2, tmp_path)
    for _ in range(2):
        found = summary(after, KEY, 8, 2, tmp_path)
        assert_close(found.mean._fit_status, 9.5)
        assert_close(found.variance.draws, summary(before, KEY, 8).variance.draws)


def test_another_leaf_is_still_another_run(tmp_path):
    hm.monte_carlo(before, KEY, 2, 2, tmp_path)
    with pytest.raises(hm.errors.CheckpointError, match="another run"):
        hm.monte_carlo(lambda key: (after(key), 1.0), KEY, 4, 2, tmp_path)


def test_only_a_function_that_fits_may_differ_as_two_searches_do():
    x = np.random.default_rng(0).normal(size=(30, 1))
    assert holds_a_fit(jax.make_jaxpr(jax.jit(hm.models.fit_two_point))(x).jaxpr)
    assert not holds_a_fit(jax.make_jaxpr(hm.coskewness)(x).jaxpr)
    old = np.float32([2.6, 0.001])
    near, far = ([old + np.float32(step)] for step in (0.03, 0.3))
    assert Layout(old).difference(near, [old])
    assert not Layout(old).difference(near, [old], searched=True)
    assert Layout(old).difference(far, [old], searched=True)
