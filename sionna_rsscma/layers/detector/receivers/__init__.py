"""The receivers that the key ``receiver`` names, one class each. A line here lists a new one.

A config is checked against them, so they import NumPy and TensorFlow only inside their methods.
"""

from . import genie_sic as genie_sic
from . import hard_sic as hard_sic
from . import joint as joint
from . import soft_sic as soft_sic
from .mpa_receiver import MPAReceiver
from .receiver import RECEIVERS, Receiver, register_receiver

__all__ = ["RECEIVERS", "MPAReceiver", "Receiver", "register_receiver"]
