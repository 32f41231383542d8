"""A checkpoint whose result has since gained a fit's status."""

from typing import NamedTuple

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.core.records import Record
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
