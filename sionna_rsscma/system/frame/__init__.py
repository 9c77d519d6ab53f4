"""The frame in NumPy: its modes, its layout, the common constellation and the code lengths. It imports `codebook`."""
