"""Objectives, constraints, the solver, frontiers and backtests.

The names are listed in ``__init__.pyi``. Each loads on first use, since NumPyro is slow to import.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
