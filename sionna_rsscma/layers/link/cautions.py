"""The warnings about a link's arguments."""

from collections.abc import Iterator
from typing import Any

from ...system.options import INTERPOLATIONS, UNCODED_DEFAULTS
from ..frame import Frame

USUAL_DELAY_SPREAD = 3e-6


def argument_cautions(given: dict[str, Any], frame: Frame, is_in_time: bool, reads_cfo: bool) -> Iterator[str]:
    """One for each argument without an effect, and for defaults that do not suit a code."""
    if given["csi"] != "ls" and given["interpolation"] != INTERPOLATIONS[0]:
        yield "interpolation has no effect without csi='ls'."
    if given["maximum_delay_spread"] != USUAL_DELAY_SPREAD and not is_in_time:
        yield "maximum_delay_spread has no effect on the frequency domain."
    if given["leakage_iter"] and given["cfo_correction"] != "none" and not frame.is_uplink:
        yield "leakage_iter has no effect with cfo_correction, which takes the CFO to be gone."
    if frame.is_uplink and given["cfo_correction"] == "pilots" and given["csi"] != "ls" and not reads_cfo:
        yield "In an uplink, cfo_correction has no effect without leakage_iter, ici_aware or csi='ls'."
    if given["coderate"] == 1:
        if (given["outer_iter"], given["ldpc_iter"], given["ldpc_backend"]) != (1, 20, None):
            yield "outer_iter, ldpc_iter and ldpc_backend have no effect without a coderate below 1."
    elif frame.num_joint_blocks and given["receiver"] == "sic" and isinstance(given["power"], str):
        yield UNCODED_DEFAULTS
