"""The radios: their oscillators' carrier frequency offset and phase noise, and their noise. It knows no fading."""
