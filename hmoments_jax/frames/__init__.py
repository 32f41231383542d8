"""``hm.labelled`` and its results: the main path for tables with names and dates."""

from hmoments_jax.frames.assets import LabelledAssets
from hmoments_jax.frames.labelled import Labelled
from hmoments_jax.frames.laws import LabelledFit, LabelledForecast, LabelledLaw
from hmoments_jax.frames.results import LabelledBacktest, LabelledFrontier, LabelledOptimum

__all__ = [
    "Labelled",
    "LabelledAssets",
    "LabelledBacktest",
    "LabelledFit",
    "LabelledForecast",
    "LabelledFrontier",
    "LabelledLaw",
    "LabelledOptimum",
]
