"""The choices that both back ends of the MPA take."""

from typing import NamedTuple


class Variant(NamedTuple):
    """One form of the message passing algorithm (MPA).

    Attributes:
        exact: Use sum-product. If False, use max-log.
        num_iter: The number of iterations. With 0, each resource sums over equally likely private points.
        has_gain_per_stream: The blocks are `PerStreamBlocks`, and not `SharedGainBlocks`.
        is_joint: Sum over a common symbol on each resource. Otherwise the common stream's gain is ignored.
        gives_llrs: For the kernel only: return the LLRs of a symbol's bits in place of its logits, which saves a pass.
    """

    exact: bool
    num_iter: int
    has_gain_per_stream: bool
    is_joint: bool = False
    gives_llrs: bool = False
