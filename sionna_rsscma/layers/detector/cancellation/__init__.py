"""The ways to cancel the common stream, which are the built-in values of ``receiver``. One import line lists a new one.

Configs are checked against these classes, so they import NumPy and TensorFlow only inside their methods.
"""

from . import genie_sic as genie_sic
from . import hard_sic as hard_sic
from . import joint as joint
from . import soft_sic as soft_sic
from .cancellation import CANCELLATIONS, Cancellation

__all__ = ["CANCELLATIONS", "Cancellation"]
