"""The methods that find a point's BER, each with its own tasks, counts and stopping rule.

One import line here lists a new method.

They import `point`, `execution`, the layers and the analysis. ``--help`` reads their keys, so they import NumPy late.
"""

from . import analysis as analysis
from . import importance_sampling as importance_sampling
from . import simulation as simulation
from .method import METHODS, Method, PointJob, Record, method_of

__all__ = ["METHODS", "Method", "PointJob", "Record", "method_of"]
