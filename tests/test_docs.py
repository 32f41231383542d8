"""The examples in the README and the manual run, and their links and names hold."""

import operator
import re

import pytest

import hmoments_jax as hm
from tests.support import ROOT


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)
    assert not re.search(r"\bnan\b", capsys.readouterr().out)


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{name(page)} links to {file}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", each).replace(" ", "-").lower() for each in titles]
                assert anchor in slugs, f"{name(page)} links to {file}#{anchor}"


def test_the_manual_lists_every_status():
    page = (ROOT / "docs/errors.md").read_text("utf-8")
    for status in hm.Status:
        usable = " Yes" if hm.Status.usable(status) else ""
        assert f"| {status.value} | `{status.name}` | {status.message} |{usable} |" in page


def test_the_names_in_the_manual_exist():
    for page in PAGES:
        for path in set(re.findall(r"\bhm\.([\w.]*\w)", page.read_text("utf-8"))):
            assert operator.attrgetter(path)(hm) is not None, f"{name(page)} names hm.{path}"
