"""The channels that the key ``channel`` names, one class each. One import line here lists a new one.

Configs are checked against these classes, so they import NumPy and TensorFlow only inside their methods.
"""

from . import awgn as awgn
from . import exponential as exponential
from . import file as file
from . import rayleigh as rayleigh
from . import taps as taps
from . import tr38901 as tr38901
from .kind import CHANNELS, ChannelKind, Ends, register_channel

__all__ = ["CHANNELS", "ChannelKind", "Ends", "register_channel"]
