"""Waveforms on top of OFDM, and the equaliser that receives them."""
