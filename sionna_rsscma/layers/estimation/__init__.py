"""Estimators of the CFO and of the channel. They import `channel` and `core`."""
