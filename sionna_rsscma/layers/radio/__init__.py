"""What the radios add to a signal: the carrier frequency offset and phase noise of their oscillators, and noise.

`radio` has the chain on time samples, `oscillator` the mathematics, and `offset` the parts for a user's own Sionna
pipeline. Nothing here knows of fading.
"""
