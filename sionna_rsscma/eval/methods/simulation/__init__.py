"""Monte Carlo through the layers. Within `methods`, it imports `method` alone."""

from .monte_carlo import Simulation

__all__ = ["Simulation"]
