"""What the radios do to a signal. Nothing here knows of fading.

`oscillator` has the mathematics of the carrier frequency offset and the phase noise, and `radio` adds the noise.
`chain` has the other impairments of a link. `offset` and `impairments` have the layers for a user's own pipeline.
"""
