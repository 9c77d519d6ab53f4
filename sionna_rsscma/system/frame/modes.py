"""How the splitting factor α divides the blocks among the three modes."""

from typing import NamedTuple

from ..._support import checks


class ModeFractions(NamedTuple):
    """The fraction of all blocks that each mode takes."""

    joint: float
    private_only: float
    common_only: float


def mode_fractions(alpha: float) -> ModeFractions:
    """Joint blocks are ``min(α, 1-α) / max(α, 1-α)`` of all blocks; the longer layer has the rest to itself.

    >>> mode_fractions(0.2)
    ModeFractions(joint=0.25, private_only=0.75, common_only=0.0)
    """
    alpha = checks.number("alpha", alpha, 0, 1)
    joint = min(alpha, 1 - alpha) / max(alpha, 1 - alpha)
    return ModeFractions(joint, 1 - joint, 0.0) if alpha < 0.5 else ModeFractions(joint, 0.0, 1 - joint)


def symbols_per_block(alpha: float, num_users: int, num_resources: int) -> tuple[float, float]:
    """The mean numbers of common and of private symbols in a block."""
    modes = mode_fractions(alpha)
    if alpha > 0 and num_users < num_resources:
        raise ValueError(
            f"alpha = {alpha:g} needs a user for each resource's common symbols, but the codebook has {num_users} "
            f"users on {num_resources} resources. Use alpha = 0, or a codebook with more users."
        )
    return (modes.joint + modes.common_only) * num_resources, (modes.joint + modes.private_only) * num_users


def overloading(alpha: float, num_users: int = 6, num_resources: int = 4) -> float:
    """The paper's effective overloading factor, ``λ = (w1·λ1 + w2·λ2) / (w1 + w2)``.

    λ1 and λ2 are the symbols per resource in the joint and the single-layer phase, and w1 and w2 the
    numbers of symbols sent in them.

    >>> [round(overloading(alpha), 4) for alpha in (0, 0.25, 0.5, 1)]
    [1.5, 1.9545, 2.5, 1.0]
    """
    phases = list(zip(mode_fractions(alpha), (num_users + num_resources, num_users, num_resources), strict=True))
    sent = sum(fraction * symbols for fraction, symbols in phases)
    return sum(fraction * symbols**2 for fraction, symbols in phases) / (sent * num_resources)
