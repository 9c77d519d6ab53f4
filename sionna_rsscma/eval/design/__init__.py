"""Training a codebook for a config's link. It imports `api` and all below it; only `trainer` needs TensorFlow."""
