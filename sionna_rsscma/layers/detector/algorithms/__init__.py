"""The multi-user detectors that the key ``detector`` names, one class each. One import line here lists a new one.

Configs are checked against these classes, so they import NumPy and TensorFlow only inside their methods.
"""

from . import ep as ep
from . import ml as ml
from . import mpa as mpa
from .algorithm import DETECTORS, Detector, register_detector

__all__ = ["DETECTORS", "Detector", "register_detector"]
