"""The frame: modes, layout, constellation and code lengths. It imports `codebook`."""
