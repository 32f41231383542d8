"""``hmoments report --html``."""

import os

import numpy as np
import pytest

from tests.cli.test_report import X, write
from tests.report.reading import Page

NAMES = ["<script>alert(1)</script>", "_$x^$ {{ 7*7 }}", '日本 "A&B"']
SAMPLE = "--estimator", "sample"


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "returns.csv", X, NAMES)


def test_the_page_has_the_reports_figures_and_names_stay_text(hmoments, file, tmp_path):
    (tmp_path / "w.csv").write_text(f"asset,weight\n{NAMES[0]},70%\n{NAMES[1]},-20%\n")
    options = *SAMPLE, "--coskewness-targets", "zero,iid", "--weights", tmp_path / "w.csv"
    report = hmoments("report", file, *options, "--html", tmp_path / "out.html", "--json").json()
    page, given = Page(tmp_path / "out.html"), report["portfolios"]["given"]

    headings = "Risk", "What not to trust", "Weights", "Evidence"
    assert [text for text in page.text if text in headings] == 2 * list(headings)
    assert "In the worst 5% of months," in page.source
    assert page.after("Expected shortfall") == [f"{given['expected_shortfall']:.2%}"]
    part = given["contributions"][NAMES[0]]["expected_shortfall"]
    assert page.after(NAMES[0], 2) == ["70.00%", f"{part:.2%}"]
    assert page.after(NAMES[1]) == ["−20.00%"]
    assert page.after("zero") == [f"{report['intensity']['coskewness']['zero']:.1%}"]
    assert {*NAMES, *report["cautions"], "too few observations"} <= set(page.text)

    assert not page.tags & {"script", "link", "iframe"}
    assert all(each.startswith(("data:image/", "#")) for each in page.addresses)
    assert "url(" not in page.source
    assert len(pictures := page.pictures()) == 8
    assert set(NAMES[:2]) <= set(pictures[0])


def test_riskless_assets_and_an_empty_portfolio(hmoments, tmp_path):
    file = write(tmp_path / "cash.csv", np.full_like(X, 0.001) * [1, 2, 3])
    (tmp_path / "w.csv").write_text("asset,weight\nFund 0,0%\n")
    options = "--weights", tmp_path / "w.csv", "--html", tmp_path / "out.html"
    outcome = hmoments("report", file, *SAMPLE, "--kind", "returns", *options)
    assert outcome.code == 0, outcome.err
    page = Page(tmp_path / "out.html")
    assert {"The given portfolio holds 0 of 3 assets", "−0.30%"} <= set(page.text)
    assert len(page.pictures()) == 3


@pytest.mark.slow
def test_long_tables_fold_and_lose_no_asset(hmoments, tmp_path):
    assert hmoments("report", "--html", tmp_path / "out.html").code == 0
    page = Page(tmp_path / "out.html")
    assert {"The other 15", "NoDur", "S5M5", "S1V1"} <= set(page.text)


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("returns.csv", "would replace the input"),
        ("link.html", "would replace the input"),
        ("w.csv", "would replace the input"),
        ("absent/out.html", "there is no folder"),
        (".", "it is a folder"),
    ],
)
def test_a_bad_output_is_refused_before_any_reading(hmoments, tmp_path, out, message):
    for name in "returns.csv", "w.csv":
        (tmp_path / name).write_text("not a table")
    os.symlink(tmp_path / "returns.csv", tmp_path / "link.html")
    inputs = tmp_path / "returns.csv", "--weights", tmp_path / "w.csv"
    outcome = hmoments("report", *inputs, "--html", tmp_path / out)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert {path.read_text() for path in tmp_path.iterdir()} == {"not a table"}


def test_a_failure_leaves_the_old_page(hmoments, file, tmp_path, monkeypatch):
    def fail(*args, **options):
        raise ValueError("A plot failed.")

    monkeypatch.setattr("hmoments_jax.report.plots.shortfalls", fail)
    (tmp_path / "out.html").write_text("old")
    assert hmoments("report", file, *SAMPLE, "--html", tmp_path / "out.html").code == 2
    assert (tmp_path / "out.html").read_text() == "old"
