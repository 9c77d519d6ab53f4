"""How the splitting factor α divides the blocks into joint, private-only and common-only ones."""

from typing import NamedTuple

from ..._support import checks


class ModeFractions(NamedTuple):
    """The fraction of all blocks that each mode takes."""

    joint: float
    private_only: float
    common_only: float


def mode_fractions(alpha: float) -> ModeFractions:
    """Return the fractions of the SCMA blocks that are joint, private-only and common-only.

    Joint blocks carry both streams, and are ``min(α, 1-α) / max(α, 1-α)`` of all blocks. The other blocks carry only
    the longer stream: the private one for α < 0.5, and the common one for α > 0.5.

    Args:
        alpha: The splitting factor α, from 0 to 1.

    Example:
        >>> mode_fractions(0.2)
        ModeFractions(joint=0.25, private_only=0.75, common_only=0.0)
    """
    alpha = checks.number("alpha", alpha, 0, 1)
    joint = min(alpha, 1 - alpha) / max(alpha, 1 - alpha)
    return ModeFractions(joint, 1 - joint, 0.0) if alpha < 0.5 else ModeFractions(joint, 0.0, 1 - joint)


def symbols_per_block(alpha: float, num_users: int, num_resources: int) -> tuple[float, float]:
    """Return the mean number of common symbols and of private symbols in a block."""
    modes = mode_fractions(alpha)
    if alpha > 0 and num_users < num_resources:
        raise ValueError(
            f"alpha = {alpha:g} needs a user for each resource's common symbols, but the codebook has {num_users} "
            f"users on {num_resources} resources. Use alpha = 0, or a codebook with more users."
        )
    return (modes.joint + modes.common_only) * num_resources, (modes.joint + modes.private_only) * num_users


def overloading(alpha: float, num_users: int = 6, num_resources: int = 4) -> float:
    """Return the reference paper's effective overloading factor, ``λ = (w1·λ1 + w2·λ2) / (w1 + w2)``.

    λ1 is the number of symbols per resource in the blocks with both streams, and λ2 that in the blocks with one stream.
    w1 and w2 are the numbers of symbols that these two kinds of block carry.

    Args:
        alpha: The splitting factor α, from 0 to 1.
        num_users: The number of users J.
        num_resources: The number of resources K in a block.

    Example:
        >>> [round(overloading(alpha), 4) for alpha in (0, 0.25, 0.5, 1)]
        [1.5, 1.9545, 2.5, 1.0]
    """
    phases = list(zip(mode_fractions(alpha), (num_users + num_resources, num_users, num_resources), strict=True))
    sent = sum(fraction * symbols for fraction, symbols in phases)
    return sum(fraction * symbols**2 for fraction, symbols in phases) / (sent * num_resources)
