"""Monte Carlo simulation through the layers. Only `simulator` and `staged` import TensorFlow."""
