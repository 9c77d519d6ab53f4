"""The message passing algorithm (MPA), in TensorFlow and as a CPU kernel. Of the layers, it imports `core` alone."""

from .passing import MessagePassing

__all__ = ["MessagePassing"]
