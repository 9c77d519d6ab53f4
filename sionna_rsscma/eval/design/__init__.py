"""Trains a codebook for a config's link. It imports `api` and everything below it. Only `trainer` needs TensorFlow."""
