"""The layers of the 5G LDPC code around a frame, and its CPU kernel. They import `frame` and `core`."""
