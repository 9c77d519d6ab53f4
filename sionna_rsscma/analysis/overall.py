"""Combines the BERs of the streams and of the kinds of block, weighted by their bits."""

import numpy as np

from ..system.frame.modes import mode_fractions, symbols_per_block


def overall_ber(
    alpha: float,
    joint_common: float | np.ndarray | None = None,
    joint_private: float | np.ndarray | None = None,
    single_layer: float | np.ndarray | None = None,
    num_users: int = 6,
    num_resources: int = 4,
) -> float | np.ndarray:
    """Return the BER of all bits, from the BERs of each stream in each kind of block.

    It is ``BER_o = (γ_JP·B_c·BER_c + γ_JP·B_p·BER_p + γ_S·B_dom·BER_dom) / B_tot``. γ_JP and γ_S are the fractions of
    the blocks with both streams and with one. B_c, B_p and B_dom are the bits of each stream in such a block, and B_tot
    is their total. The BERs may be numbers or arrays. Each one that has bits at this α must be given, and the others
    are ignored. They are not the fields ``common`` and ``private`` of `ber`, which already cover both kinds of block.

    Args:
        alpha: The splitting factor α, from 0 to 1.
        joint_common: The common stream's BER in the blocks with both streams.
        joint_private: The private streams' BER in those blocks.
        single_layer: The BER in the blocks with one stream, which is the private one for α < 0.5 and the common one for
            α > 0.5.
        num_users: The number of users J.
        num_resources: The number of resources K in a block.

    Example:
        >>> overall_ber(0.5, joint_common=0.25, joint_private=0.5)
        0.4
    """
    modes = mode_fractions(alpha)
    symbols = sum(symbols_per_block(alpha, num_users, num_resources))
    phases = {
        "joint_common": (modes.joint * num_resources, joint_common),
        "joint_private": (modes.joint * num_users, joint_private),
        "single_layer": (modes.private_only * num_users + modes.common_only * num_resources, single_layer),
    }
    if missing := [name for name, (weight, ber) in phases.items() if weight and ber is None]:
        fraction = sum(phases[name][0] for name in missing) / symbols
        raise ValueError(
            f"At alpha = {alpha:g}, the overall BER needs {' and '.join(missing)}, for {fraction:.0%} of the bits. "
            "Give every BER that has bits. The field `overall` of analysis.ber has them combined already."
        )
    return sum(weight * ber for weight, ber in phases.values() if weight and ber is not None) / symbols
