"""The fading, from a channel model to the received signal.

- The models: ours in `models` and `file`, Sionna's TDL and CDL in `delay_lines`, and the choice by name in `named`.
  `paths` calls any of them.
- `profiling` finds what must be known before a draw, and compares each draw with that.
- `source` draws one batch and gives it the form in `fading`, and `propagation` sends a signal through it.
- `cfo_ofdm_channel` is all this as a Keras layer.
"""
