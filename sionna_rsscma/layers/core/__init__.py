"""What the layers share: their base class, tensors, compiling, random numbers and saving. It imports no layer."""
