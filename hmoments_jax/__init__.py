"""Skewness and fat tails in finance, in JAX.

The public names are listed in ``__init__.pyi``. Each loads on first use, so that importing the
package, or asking the command for help, costs almost nothing.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)
# It needs an extra, so whatever walks through the public names must not meet it.
__all__.remove("skfolio")


def __dir__() -> list[str]:
    return list(__all__)
