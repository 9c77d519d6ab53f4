"""The CPU kernels of the detectors, the LDPC decoder and the analysis, in Numba. They need no TensorFlow.

`mpa`, `ml`, `ep` and `ldpc` hold one kernel each, and `layers` has a twin of each in TensorFlow. What both back ends
share is written once, here: `graph` has the tables of the factor graph, and `gaussians` has the equations of EP.
`search` finds the competitors for the analysis.
"""
