"""The message passing algorithm (MPA), in TensorFlow and as a CPU kernel."""

from .passing import MessagePassing

__all__ = ["MessagePassing"]
