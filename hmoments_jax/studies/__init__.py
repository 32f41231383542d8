"""The Monte Carlo engine, and the papers' simulation studies.

The names are listed in ``__init__.pyi``. Each loads on first use, since the studies' models are
slow to import and the engine needs none of them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
