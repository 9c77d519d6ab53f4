"""The receiver: the estimators of the carrier frequency offset and of the channel, and the detector.

`detector` holds the Keras layer. It chains a `front_end`, a `cancellation` of the common stream, and one of the
multi-user detectors `mpa`, `ml`, `ep` and `plugin_detector`.
"""
