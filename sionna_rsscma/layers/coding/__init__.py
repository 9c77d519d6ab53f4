"""The channel code around a frame. It imports `frame` and `core`."""
