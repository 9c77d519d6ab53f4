"""The layers and phases, weighted by their bits."""

from typing import Any

from ..system.frame.modes import mode_fractions, symbols_per_block


def overall_ber(
    alpha: float,
    joint_common: Any = 0.0,
    joint_private: Any = 0.0,
    single_layer: Any = 0.0,
    num_users: int = 6,
    num_resources: int = 4,
) -> Any:
    """``BER_o = (γ_JP·B_c·BER_c + γ_JP·B_p·BER_p + γ_S·B_dom·BER_dom) / B_tot``, for numbers or arrays.

    ``single_layer`` is the BER of the private-only blocks for α < 0.5, and of the common-only blocks for α > 0.5.

    >>> overall_ber(0.5, joint_common=0.25, joint_private=0.5)
    0.4
    """
    modes = mode_fractions(alpha)
    errors = modes.joint * (num_resources * joint_common + num_users * joint_private)
    errors = errors + (modes.private_only * num_users + modes.common_only * num_resources) * single_layer
    return errors / sum(symbols_per_block(alpha, num_users, num_resources))
