"""Expectation propagation (EP), in TensorFlow and as a CPU kernel. `gaussians` has the equations that both use."""
