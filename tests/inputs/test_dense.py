"""A dense array stands wherever a comoment does."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from hmoments_jax.core.errors import InputError
from tests.support import assert_close, skewed_returns

X = skewed_returns(24, 4)
FRAME = pd.DataFrame(X, columns=list("ABCD"))
OWN = 2 * np.cov(X.T)


@pytest.mark.parametrize("form", [np.asarray, jnp.asarray, np.ndarray.tolist])
def test_an_estimate_takes_a_dense_covariance(form):
    assert_close(hm.estimate(X, "sample", covariance=form(OWN)).covariance.dense(), OWN)


def test_a_labelled_covariance_needs_the_tables_own_names():
    found = hm.estimate(FRAME, "sample", covariance=2 * FRAME.cov())
    assert_close(found.covariance.dense(), OWN)
    for x in (X, FRAME.iloc[:, ::-1]):
        with pytest.raises(InputError, match=r"covariance has labels.*hm\.labelled"):
            hm.estimate(x, covariance=FRAME.cov())


def test_labels_are_never_dropped_from_a_comoment():
    own, table = hm.covariance(X), FRAME.cov()
    for call in (hm.moments.standardize, lambda a, b: hm.moments.ewma_update(b, X), operator.sub):
        with pytest.raises(InputError, match="has labels"):
            call(own, table)


def test_comoments_take_arrays_in_either_form():
    third, fourth = hm.coskewness(X), hm.excess_cokurtosis(X)
    m = hm.Comoments(X.mean(axis=0), OWN, third.matrix(), fourth.dense())
    assert_close(m.coskewness.dense(), third.dense())
    assert_close(hm.moments.standardize(OWN, OWN).dense(), np.corrcoef(X.T))
    with pytest.raises(InputError, match="coskewness must be a Comoment of order 3"):
        hm.estimate(X, coskewness=OWN)


def test_arithmetic_is_that_of_the_tensors():
    own, dense = hm.covariance(X), np.cov(X.T)
    assert_close((own / 2).dense(), dense / 2)
    assert_close((sum([own, own, own]) / np.int64(3)).dense(), dense)
    assert_close((OWN + own).dense(), 3 * dense)
    assert_close((OWN - own).dense(), dense)
    assert_close((own - OWN).dense(), -dense)
    with pytest.raises(InputError, match="divisor of a comoment is 0"):
        own / 0


def test_a_study_takes_an_estimator_that_gives_an_array():
    estimators = {"operator": hm.covariance, "array": lambda x: jnp.cov(x.T)}
    found = hm.studies.compare_estimators(
        jax.random.key(0), lambda key: jax.random.normal(key, (9, 2)), np.eye(2), estimators, 4
    )
    assert np.abs([found.portfolio.value, found.tensor.value]).max() < 1e-10


@pytest.mark.parametrize(
    "call",
    [
        lambda table: hm.estimate(X, table),
        lambda table: hm.shrink_coskewness(X, [table]),
        lambda table: hm.optimize(hm.estimate(X, "sample"), table),
        lambda table: hm.optimize(hm.estimate(X, "sample"), constraints=table),
        lambda table: hm.portfolio.backtest(X, np.mean, table),
        lambda table: hm.covariance(hm.labelled(table)),
    ],
)
def test_no_message_holds_a_table(call):
    with pytest.raises(InputError, match=r"<DataFrame>|type Labelled") as caught:
        call(FRAME)
    assert "\n" not in str(caught.value)
