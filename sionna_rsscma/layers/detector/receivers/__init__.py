"""The receivers that the key ``receiver`` names. A receiver builds the layer that turns a link's grid into LLRs.

Configs are checked against these classes, so they import NumPy and TensorFlow only inside their methods.
"""

from . import built_in as built_in
from .receiver import RECEIVERS, Receiver, register_receiver

__all__ = ["RECEIVERS", "Receiver", "register_receiver"]
