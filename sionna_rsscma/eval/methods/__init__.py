"""The methods that find a point's BER, each with its own tasks, counts and stopping rule.

They import `point`, `execution`, the layers and the analysis.
"""

from ..point import Point
from .analysis import Analysis
from .method import Method, PointJob, Record
from .simulation.job import Simulation

__all__ = ["Method", "PointJob", "Record", "method_of"]


def method_of(point: Point) -> Method:
    """Return the method of a point."""
    return Analysis() if point.settings.predicts else Simulation()
