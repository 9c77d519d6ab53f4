"""The named options that the layers, the analysis and the configs share. The first of each is the default."""

MAPPINGS = ("interleaved", "localized")
MPA_RULES = ("sum-product", "max-log")
BACKENDS = ("tensorflow", "numba")
DOMAINS = ("frequency", "time")
CSI_KINDS = ("perfect", "ls", "channel-only")
CFO_CORRECTIONS = ("none", "known", "prefix", "pilots")
INTERPOLATIONS = ("linear", "nearest", "average", "lmmse")
DIRECTIONS = ("downlink", "uplink")

NO_ROTATION = (
    "In an uplink each user has its own CFO, which no rotation at the receiver removes. Set leakage_iter to cancel "
    'their leakage: the receiver is given each CFO, or estimates it with cfo_correction = "pilots".'
)
NO_CANCELLATION = (
    'With csi = "channel-only" the receiver knows nothing of the oscillators, so it cannot cancel their leakage. Use '
    'csi = "perfect" or "ls".'
)
UNCODED_DEFAULTS = (
    'With a code, receiver = "sic" and power = "mmf" are poor choices, which cost several dB. Try receiver = "joint", '
    "power = 0.35 and outer_iter = 4, as in the config coded-link."
)
