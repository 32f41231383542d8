import dataclasses
import datetime
import inspect
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from hmoments_jax.models.mixtures.charts import Chart
from hmoments_jax.models.mixtures.families import Family
from hmoments_jax.moments.terms import Term
from hmoments_jax.storage import archive, kinds
from tests.contract.test_contract import is_result, public
from tests.storage import record
from tests.storage.same import assert_same, check_saves

HERE = Path(__file__).parent
STORED = sorted(HERE.glob("version_*/*.hm"))
TODAY = HERE / f"version_{archive.VERSION}"


def name_of(path):
    return f"{path.parent.name}-{path.stem}"


@pytest.mark.parametrize("path", STORED, ids=name_of)
def test_a_stored_file_opens_and_saves_again(path, tmp_path):
    check_saves(hm.load(path), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("path", STORED, ids=name_of)
def test_a_stored_result_gives_the_figures_that_it_gave_before_it_was_saved(path):
    expected = json.loads((path.parent / "figures.json").read_text())[path.stem]
    assert record.figures(path.stem, hm.load(path)) == pytest.approx(expected, rel=1e-8)


def test_each_kind_has_a_stored_file():
    assert {path.stem for path in TODAY.glob("*.hm")} == set(record.USES)


def test_no_stored_class_has_lost_its_name_or_changed_its_fields():
    today = json.loads(json.dumps(record.fields()))
    for name, fields in json.loads((TODAY / "fields.json").read_text()).items():
        assert today[name] == fields, "this needs a new format version, and a migration"


def test_every_public_result_and_law_can_be_saved():
    settings = hm.portfolio.Objective, hm.Constraints
    for name, member in public().items():
        if inspect.isclass(member) and not inspect.isabstract(member):
            expected = is_result(member) or name in hm.distributions.__all__
            setting = issubclass(member, settings) or name.endswith("Limit")
            assert kinds.is_stored(member) or setting or not expected, name
    for part in (Term, Chart, Family):
        assert all(map(kinds.is_stored, part.__subclasses__())), part


def test_a_file_names_no_module_and_numpy_reads_its_arrays():
    with np.load(TODAY / "labelled-fit.hm", allow_pickle=False) as members:
        assert b"hmoments_jax" not in members["result.json"]
        assert all(members[name].dtype != object for name in members if name != "result.json")


def test_an_estimate_still_holds_its_returns_once():
    m = hm.load(TODAY / "estimate.hm")
    assert m.covariance.terms[0].blocks[0] is m.coskewness.terms[0].blocks[0]


def test_labelled_returns_keep_their_estimate(monkeypatch):
    monkeypatch.setattr("hmoments_jax.frames.labelled.estimate_with_intensities", None)
    assert_same(hm.load(TODAY / "labelled.hm").comoments(), hm.load(TODAY / "estimate.hm"))


def test_plain_values_and_odd_arrays(tmp_path):
    values = {
        "numbers": (True, 2**70, -0.0, float("nan"), float("-inf"), 0.1, None),
        ("a", 1): ["=text \ud800 é", frozenset({"x"}), {3}, [], {}],
        "numpy": [np.float32(1), np.zeros((0, 2)), np.eye(3)[::2].T, np.array(["a", "bc"])],
        "labels": [np.array([["a", 1]], object), pd.NaT, pd.Timedelta("1D"), hm.Status.CLIPPED],
        "times": [datetime.datetime(2020, 1, 2, 3, 4), datetime.date(2020, 1, 2)],
        "jax": [jnp.ones(2, jnp.bfloat16), jnp.arange(2), jax.random.key(3, impl="rbg")],
    }
    check_saves(values, tmp_path)
    assert check_saves(jnp.asarray(1.0), tmp_path).weak_type


DAYS = pd.date_range("2020-03-27", periods=4)
LABELS = [
    DAYS.rename("date"),
    pd.bdate_range("2020-01-02", periods=4),
    pd.DatetimeIndex(list(DAYS[[0, 1, 3, 2]])).as_unit("s"),
    DAYS.tz_localize("Europe/Paris")[[0, 1, 3, 2]],
    DAYS.tz_localize("UTC"),
    DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    pd.period_range("2020-01", periods=4, freq="M"),
    pd.Index(list(DAYS.date)),
    pd.RangeIndex(2, 10, 2),
    pd.Index([7, 3, 1, 10001]),
    pd.Index(["a", "b", "1", "<c>"]),
    pd.Index(["a", 1, None, DAYS[0]], dtype=object),
    pd.Index([("a", 1), ("a", 2), ("b", 1), ("b", 2)], tupleize_cols=False),
    pd.MultiIndex.from_product([["a", "b"], [0.01, 0.05]], names=[None, "alpha"]),
    pd.CategoricalIndex(list("abca"), list("cbad"), ordered=True),
]


@pytest.mark.parametrize("labels", LABELS, ids=range(len(LABELS)))
def test_tables_keep_their_labels_and_dtypes(labels, tmp_path):
    mixed = pd.DataFrame(
        {
            "number": [1.0, np.nan, 3.0, 4.0],
            "flag": pd.array([True, None, False, True], "boolean"),
            "text": ["ok", "", None, "é"],
            "lists": [[], ["a"], [1, 2], []],
            "when": DAYS,
        }
    ).set_axis(labels)
    square = pd.DataFrame(np.eye(4, dtype=np.float32), labels, labels)
    check_saves([labels, mixed, square, mixed["text"], mixed.iloc[:0], mixed[[]]], tmp_path)


def test_a_batch_of_laws(tmp_path):
    law = hm.load(TODAY / "mixture.hm")
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), law)
    assert check_saves(batch, tmp_path).shape() == (2, 3)


def test_rounding_to_float32_is_announced(tmp_path):
    hm.save(tmp_path / "exact", [jnp.arange(3), jnp.float32(0.1)])
    with jax.enable_x64(False):
        with pytest.warns(hm.errors.InputWarning, match="jax_enable_x64"):
            assert hm.load(TODAY / "estimate.hm").mean.dtype == np.float32
        assert hm.load(tmp_path / "exact")[0].tolist() == [0, 1, 2]


def test_a_fit_is_not_loaded_in_a_precision_that_would_misread_it(tmp_path):
    hm.save(tmp_path / "on_host", jax.device_get(hm.load(TODAY / "fit.hm")))
    for path in TODAY / "labelled-fit.hm", tmp_path / "on_host":
        with jax.enable_x64(False), pytest.raises(hm.errors.FileError, match="jax_enable_x64"):
            hm.load(path)


class Own(hm.distributions.TwoPointMixing):
    pass


def test_what_cannot_be_saved_is_named_and_the_old_file_stays(tmp_path):
    path = tmp_path / "kept.hm"
    hm.save(path, 1)
    run, endless = hm.load(TODAY / "backtest.hm"), []
    endless.append(endless)
    for value, message in [
        (dataclasses.replace(run, final_state={"f": len}), r"result.final_state\['f'\] is a built"),
        ([Own(0.1, 2.0)], r"result\[0\] is a Own"),
        (np.array([len]), r"result.flat\[0\] is a built"),
        (pd.Series([len]), "cannot be saved"),
        (endless, "holds itself"),
    ]:
        with pytest.raises(hm.errors.InputError, match=message):
            hm.save(path, value)
    with pytest.raises(hm.errors.InputError, match="traced"):
        jax.eval_shape(lambda v: hm.save(path, v), 1.0)
    with pytest.raises(hm.errors.InputError, match="first argument"):
        hm.save(run, path)
    assert hm.load(path) == 1


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    hm.save(tmp_path / "kept.hm", 1)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(hm.errors.FileError, match="No space"):
        hm.save(tmp_path / "kept.hm", 2)
    assert [hm.load(path) for path in tmp_path.iterdir()] == [1]


@pytest.fixture
def small(tmp_path):
    value = {"a": np.arange(3.0), "b": np.arange(3.0) + 1}
    hm.save(tmp_path / "small.hm", value)
    return tmp_path / "small.hm", value


def test_a_file_cut_anywhere_is_refused(small):
    path, _ = small
    content = path.read_bytes()
    for length in range(len(content)):
        path.write_bytes(content[:length])
        with pytest.raises(hm.errors.FileError, match="cut short" if length else "empty"):
            hm.load(path)


def test_damage_to_any_byte_is_refused_or_changes_nothing(small):
    path, value = small
    content, refused = path.read_bytes(), 0
    for place, byte in enumerate(content):
        path.write_bytes(content[:place] + bytes([byte ^ 1 << place % 8]) + content[place + 1 :])
        try:
            found = hm.load(path)
        except hm.errors.FileError:
            refused += 1
        else:
            assert_same(found, value)
    assert refused > 0.75 * len(content)


def rewritten(path, members=(), **changes):
    with zipfile.ZipFile(path) as old:
        content = {name: old.read(name) for name in old.namelist()} | dict(members)
    content["result.json"] = json.dumps(json.loads(content["result.json"]) | changes)
    with zipfile.ZipFile(path, "w") as new:
        for name, each in content.items():
            new.writestr(name, each)
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": archive.VERSION + 1, "release": "9.0"}, "release '9.0'.* Upgrade"),
        ({"format": "other"}, "did not write"),
        ({"result": {"type": "os.getcwd", "parts": []}}, "unknown type 'os.getcwd'"),
        ({"result": {"type": "TailRisk", "fields": {"status": 0}}}, "wrong fields.*value_at_risk"),
    ],
)
def test_a_whole_file_that_cannot_be_read_says_why(small, changes, message):
    with pytest.raises(hm.errors.FileError, match=message):
        hm.load(rewritten(small[0], **changes))


def test_a_pickle_is_never_opened(small, tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.save(content := io.BytesIO(), np.array([Marker()]))
    with pytest.raises(hm.errors.FileError, match="damaged"):
        hm.load(rewritten(small[0], {"0.npy": content.getvalue()}))
    small[0].write_bytes(pickle.dumps(Marker()))
    with pytest.raises(hm.errors.FileError, match="did not write"):
        hm.load(small[0])
    assert not (tmp_path / "ran").exists()
