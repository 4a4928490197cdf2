"""Epidemic models with delays and noise: written once as equations, simulated, analysed and fitted.

The names in this namespace are the public interface. They are listed in `__init__.pyi`, and each is
imported when first used.
"""

import sys

import lazy_loader

from mediaepi.former_names import Finder as _Finder

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.append(_Finder())
