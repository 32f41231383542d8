"""What the HTML pages share. They need no network and run no script."""

import base64
import io
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from hmoments_jax import __version__
from hmoments_jax.core.text import printable
from hmoments_jax.frames.results import status_in_words

# Text stays text, which the browser sets in any script. The same report gives the same bytes.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "hmoments", "font.sans-serif": ["DejaVu Sans"]}
_PERIODS = {1: "year", 4: "quarter", 12: "month", 52: "week", 252: "day", 365: "day"}
_PIXELS_PER_INCH = 96


class Picture(NamedTuple):
    """An SVG image, whose address holds the image itself, and its size in pixels."""

    address: str
    width: int
    height: int


def picture(
    plot: Callable[..., object],
    *args: object,
    inches: tuple[float, float] = (5.4, 4.1),
    **options: object,
) -> Picture:
    """What a plot draws, whatever matplotlib's settings are."""
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        canvas, buffer = Figure(inches, layout="constrained"), io.BytesIO()
        plot(*args, ax=canvas.add_subplot(), **options)
        canvas.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    address = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return Picture(address, *(round(_PIXELS_PER_INCH * side) for side in inches))


def figure(value: float, form: str = ".2%") -> str:
    """A number with a true minus sign."""
    if math.isnan(value):
        return "n/a"
    text = format(value, f"z{form}") if math.isfinite(value) else str(value).replace("inf", "∞")
    return text.replace("-", "−")


def period_name(per_year: float) -> str:
    """What a period is called, of which so many make a year."""
    return next((name for count, name in _PERIODS.items() if count == per_year), "period")


def render(template: str, **values: object) -> str:
    """The page of that name. Whatever the values hold is shown as text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hmoments_jax.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
    )
    environment.filters |= {"figure": figure, "in_words": status_in_words}
    return environment.get_template(f"{template}.html.jinja").render(values, version=__version__)
