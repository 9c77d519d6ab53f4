"""What the layers share: Sionna's precision, tensors, random numbers, saving and CPU kernels. It imports no layer."""
