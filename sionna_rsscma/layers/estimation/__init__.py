"""Estimators of the carrier frequency offset and of the channel. They import `channel` and `core`."""
