"""Rate-splitting SCMA over OFDM with carrier frequency offset, for Sionna.

``__init__.pyi`` lists the public names. Each is imported on first use, so that the analysis and the command line never
wait for TensorFlow.
"""

import lazy_loader

from . import layers as layers  # This lets Keras find our classes in a saved model.

__version__ = "0.4.0"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# A star import must not hide Python's own `eval`.
__all__ = [name for name in _names if name not in ("analysis", "eval", "layers", "system")]
