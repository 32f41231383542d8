"""Errors and warnings carry their facts as fields."""

import ast
import copy
import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from hmoments_jax import errors
from tests.data.samples import CLEAN, with_values
from tests.support import ROOT, skewed_returns

X = skewed_returns(24, 4)


def caught(kind, function, *arguments, **options):
    """The error, after a trip to another process and back."""
    with pytest.raises(kind) as raised:
        function(*arguments, **options)
    again = pickle.loads(pickle.dumps(raised.value))
    assert (type(again), str(again), vars(again)) == (kind, str(raised.value), vars(raised.value))
    return again


def test_programs_that_catch_the_plain_classes_still_do():
    for name in errors.__all__:
        base = UserWarning if name.endswith("Warning") else ValueError
        assert issubclass(getattr(errors, name), base)


def test_the_source_raises_and_warns_with_named_classes_only():
    for path in (ROOT / "hmoments_jax").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call):
                assert ast.unparse(node.func) not in ("ValueError", "UserWarning"), path
                if ast.unparse(node.func) == "warnings.warn":
                    assert not isinstance(node.args[0], ast.Constant | ast.JoinedStr), path


@pytest.mark.parametrize("cell", [np.nan, np.inf, "n/a"])
def test_a_bad_cell(cell):
    table = pd.DataFrame(X).astype(type(cell) if cell != "n/a" else object)
    table.iloc[5, 2] = cell
    error = caught(errors.CellError, hm.estimate, table)
    assert (error.argument, error.index) == ("x", (5, 2))


def test_too_few_rows():
    error = caught(errors.TooFewRowsError, hm.coskewness, X[:2])
    assert (error.rows, error.least) == (2, 3)
    error = caught(errors.TooFewRowsError, hm.serial_skewness, X[:, 0], 20)
    assert error.rows == 24
    longer = skewed_returns(error.least, 1)[:, 0]
    assert hm.serial_skewness(longer, 20).status == hm.Status.OK
    caught(errors.TooFewRowsError, hm.serial_skewness, longer[1:], 20)


def test_a_conflict():
    m = hm.estimate(X, "sample")
    error = caught(errors.ConflictError, hm.optimize, m, constraints=hm.Constraints(upper=0.2))
    assert error.constraints == ("upper", "budget")
    assert caught(errors.ConflictError, hm.Constraints, 0.5, 0.2).constraints == ("lower", "upper")
    halves = [hm.portfolio.GroupLimit(each, upper=0.4) for each in ([0, 1], [2, 3])]
    error = caught(errors.ConflictError, hm.optimize, m, constraints=hm.Constraints(limits=halves))
    assert error.constraints == ("limits[0]", "limits[1]", "budget")


def test_a_file_in_doubt_names_the_options_that_settle_it(tmp_path):
    path = tmp_path / "kind='prices'.csv"
    path.write_text(with_values([1.2, -2.5, 0.8]))
    error = caught(errors.FileError, hm.read_returns, path)
    assert error.path == str(path)
    assert error.options == [("units", "percent"), ("units", "fraction")]
    assert hm.read_returns(path, **dict(error.options[:1])).iloc[0, 0] == pytest.approx(0.012)
    with pytest.warns(errors.InputWarning) as warned:
        hm.read_returns(path, units="fraction")
    assert warned[0].message.options == [("units", "percent")]


def test_the_command_leaves_a_files_name_and_text_as_they_are(hmoments, tmp_path):
    path = tmp_path / "table=2.csv"
    path.write_text(CLEAN.replace("0.004", "units='percent'"))
    outcome = hmoments("report", path)
    assert outcome.code == 2
    assert "table=2.csv" in outcome.err
    assert "--" not in outcome.err.replace(str(tmp_path), "")


def test_stored_notes_are_plain_text(tmp_path):
    path = tmp_path / "file.csv"
    path.write_bytes(CLEAN.replace("B", "\xe9").encode("cp1252"))
    returns = hm.read_returns(path)
    assert "encoding='cp1250'" in " ".join(returns.attrs["notes"])
    assert b"hmoments" not in pickle.dumps(returns)
    assert {type(note) for note in copy.deepcopy(returns.attrs["notes"])} == {str}


def test_a_checkpoint_of_another_run(tmp_path):
    hm.monte_carlo(jax.random.normal, jax.random.key(0), 2, checkpoint=tmp_path)
    arguments = jax.random.normal, jax.random.key(1), 2, None, tmp_path
    assert caught(errors.CheckpointError, hm.monte_carlo, *arguments).path == str(tmp_path)


def test_warnings():
    with pytest.warns(errors.InputWarning) as warned:
        hm.portfolio.MinimumRisk(alpha=0.95), hm.labelled(pd.DataFrame(100 * X))
    assert [each.message.argument for each in warned] == ["alpha", "returns"]
    assert {each.filename for each in warned} == {__file__}

    def replicate(key):
        return jax.numpy.log(jax.random.normal(key))

    failed = np.isnan(hm.monte_carlo(replicate, jax.random.key(0), 20))
    with pytest.warns(errors.ReplicationWarning) as warned:
        hm.studies.monte_carlo_summary(replicate, jax.random.key(0), 20)
    warning = warned[0].message
    assert (warning.failures, warning.first_failure) == (failed.sum(), failed.argmax())
