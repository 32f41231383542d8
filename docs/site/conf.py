"""The manual as a site: ``make docs``. Any warning fails the build."""

import sys
from pathlib import Path

import hmoments_jax as hm

sys.path.insert(0, str(Path(__file__).parent))

#: The pages after index.md. One that is left out fails the build.
NAVIGATION = {
    "Your data": "reading-files labelled gaps",
    "Moments and risk": "estimation risk forecasting serial-skewness mixtures fitting",
    "Portfolios": "optimization backtesting tear-sheet skfolio",
    "Results": "results plots errors",
    "Studies": "own-study prial monte-carlo scale",
    "Going further": "own-functions gpu from-r papers",
    "Evidence": "evidence/* benchmarks",
    "Reference": "reference reference/*",
    "The project": "release-notes checkpoint-format architecture",
}

project, release = "hmoments_jax", hm.__version__
extensions = ["myst_parser", "reference"]

myst_heading_anchors = 4
myst_url_schemes = ["http", "https"]
smartquotes = False  # a prime in a formula is no quotation mark
highlight_language = "text"
default_role = "literal"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_show_sphinx = False


def add_navigation(app, page, source):
    """The pages stay plain Markdown, so the site's own markup is added here."""
    if page == "index":
        for caption, pages in NAVIGATION.items():
            lines = "\n".join(pages.split())
            source[0] += (
                f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n{lines}\n```\n"
            )


def setup(app):
    app.connect("source-read", add_navigation)
