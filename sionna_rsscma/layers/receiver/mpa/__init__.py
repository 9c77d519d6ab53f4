"""The message passing algorithm (MPA), in TensorFlow and as a CPU kernel.

It imports only `core` and the factor graph.
"""

from .passing import MessagePassing
from .variant import Variant

__all__ = ["MessagePassing", "Variant"]
