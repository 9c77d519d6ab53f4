"""The 5G LDPC code around a frame: its Keras layers, its layered decoder, and the link's choice of a code."""
