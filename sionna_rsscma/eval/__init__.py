"""Batch evaluation, by ``python -m sionna_rsscma.eval`` or by `run`, `load` and `design_codebook` from Python.

This folder may import all the rest of the package, and nothing imports it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
