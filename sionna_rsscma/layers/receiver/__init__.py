"""The receiver: the estimators of the carrier frequency offset and of the channel, and the detector."""
