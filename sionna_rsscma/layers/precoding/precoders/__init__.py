"""The precoders that the key ``precoder`` names, one class each. One import line here lists a new one.

Configs are checked against these classes, so they import NumPy and TensorFlow only inside their methods.
"""

from . import matched as matched
from . import zero_forcing as zero_forcing
from .precoder import PRECODERS, Precoder, register_precoder

__all__ = ["PRECODERS", "Precoder", "register_precoder"]
