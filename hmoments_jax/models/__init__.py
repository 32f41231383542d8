"""Processes to simulate, fit and forecast, with their standard errors and tests.

The names are listed in ``__init__.pyi``. Each loads on first use, since NumPyro is slow to import.
"""

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("mixtures", "serial")]
