import csv
import errno
import os
import sys

import numpy as np
import pandas as pd
import pytest

from hmoments_jax.core.files import write_csv, write_file

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links, modes and pipes")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), ValueError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(
    tmp_path, monkeypatch, failure, raised
):
    def fail(descriptor):
        raise failure

    write_file(tmp_path / "out", "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_file(tmp_path / "out", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@posix
def test_a_link_and_its_target_s_permissions_are_kept(tmp_path):
    target, link = tmp_path / "private", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_file(link, "né")
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == ("né".encode(), 0o600)


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(tmp_path / "pipe", b"through")
        assert reader.read() == b"through"


def test_a_place_that_cannot_be_written_is_refused(tmp_path, monkeypatch):
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "a" / "b", "no folder")):
        with pytest.raises(ValueError, match=message):
            write_file(path, "")
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(ValueError, match="permission denied"):
        write_file(tmp_path / "a", "")


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    formulas = ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "\t1", "\r=1", "＝1"]
    plain = ["a;=1", 'a "b", c\nd', "Société", "a-b"]
    write_csv(tmp_path / "a.csv", ({"=name": text} for text in formulas + plain))
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert b'"a;=1"' in (tmp_path / "a.csv").read_bytes()
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        cells = [cell for (cell,) in csv.reader(file)]
    assert cells == [f"'{text}" for text in ["=name", *formulas]] + plain


def test_numbers_keep_their_sign_and_digits_and_gaps_are_empty(tmp_path):
    rows = [{"x": np.float64(-1 / 3), "n": np.int32(-2)}, {"x": np.nan, "late": None, "n": 0}]
    write_csv(tmp_path / "a.csv", rows)
    expected = pd.DataFrame({"x": [-1 / 3, np.nan], "n": [-2, 0], "late": np.nan})
    found = pd.read_csv(tmp_path / "a.csv")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-15, atol=0)
