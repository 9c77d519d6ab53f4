"""The named options that the layers, the analysis and the configs share. The first of each is the default."""

MAPPINGS = ("interleaved", "localized")
MPA_RULES = ("sum-product", "max-log")
BACKENDS = ("tensorflow", "numba")
DOMAINS = ("frequency", "time")
CSI_KINDS = ("perfect", "ls", "channel-only")
CFO_CORRECTIONS = ("none", "known", "prefix", "pilots")
INTERPOLATIONS = ("linear", "nearest", "average", "lmmse")
