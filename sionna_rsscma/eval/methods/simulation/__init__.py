"""Monte Carlo simulation through the layers. Within `methods`, it imports only `method`."""

from .monte_carlo import Simulation

__all__ = ["Simulation"]
