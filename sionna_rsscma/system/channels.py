"""The lengths of channels, known without building one."""

import math

# The last path's delay in each model of 3GPP TR 38.901, in delay spreads.
LAST_DELAY = {
    "tdl-a": 9.6586,
    "tdl-b": 4.7834,
    "tdl-c": 8.6523,
    "tdl-d": 12.525,
    "tdl-e": 20.6519,
    "cdl-a": 9.6586,
    "cdl-b": 4.7834,
    "cdl-c": 8.6523,
    "cdl-d": 12.525,
    "cdl-e": 20.6419,
}
_SINC_TAIL = 6


def time_lags(max_delay: float, bandwidth: float) -> tuple[int, int]:
    """The first and the last tap of a discrete-time channel, by the rule of Sionna's `TimeChannel`."""
    return -_SINC_TAIL, math.ceil(max_delay * bandwidth) + _SINC_TAIL
