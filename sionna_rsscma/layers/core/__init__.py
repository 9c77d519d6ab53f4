"""What makes a Keras layer a Sionna block: precision, tensors, random numbers and saving. It imports no other layer."""
