"""Epidemic models with delays and noise: written once as equations, simulated, analysed and fitted.

The names in this namespace are the public interface. They are listed in `__init__.pyi`, and each is
imported when first used.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
