"""The channel in NumPy: inter-carrier and inter-symbol interference, tap profiles and deep fades.

This folder imports `codebook`.
"""
