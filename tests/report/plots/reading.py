"""Read back what a plot shows."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np

#: Names that matplotlib would parse as TeX, drop from a legend, or write as broken XML.
NAMES = ["_cash", "$x^$ & <b>", "a\\$\x07"]
SHOWN = ["_cash", "$x^$ & <b>", "a\\$\\x07"]


def texts(svg):
    root = ElementTree.fromstring(svg)
    return ["".join(node.itertext()) for node in root.iterfind(".//{*}text")]


def drawn(ax):
    """Every piece of text in the rendered figure."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(buffer, format="svg")
    return texts(buffer.getvalue())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def curve(ax, i):
    return np.asarray(ax.lines[i].get_xydata(), float).T
