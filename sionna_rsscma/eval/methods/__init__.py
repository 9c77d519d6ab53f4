"""The ways to a point's BER, each with its own tasks, counts and stopping rule. A line here lists a new one.

They import `point`, `execution`, the layers and the analysis. ``--help`` reads their keys, so NumPy loads late.
"""

from . import analysis as analysis
from . import importance_sampling as importance_sampling
from . import simulation as simulation
from .method import METHODS, Method, PointJob, Record

__all__ = ["METHODS", "Method", "PointJob", "Record"]
