"""The channel: leakage, tap profiles and deep fades. It imports `codebook`."""
