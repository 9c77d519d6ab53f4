"""The named options that the layers, the analysis and the configs share. The first name of each is the default."""

MAPPINGS = ("interleaved", "localized")
MPA_RULES = ("sum-product", "max-log")
BACKENDS = ("tensorflow", "numba")
DOMAINS = ("frequency", "time")
CSI_KINDS = ("perfect", "ls", "channel-only")
CFO_CORRECTIONS = ("none", "known", "prefix", "pilots")
INTERPOLATIONS = ("linear", "nearest", "average", "lmmse")
DIRECTIONS = ("downlink", "uplink")
# The end of the link whose oscillators cause the CFO and the phase noise.
OSCILLATOR_ENDS = ("receiver", "transmitter")
