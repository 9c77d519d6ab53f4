"""The analytical BER, as pure NumPy and SciPy functions.

`ber` is the whole derivation. Its steps are public, in the paper's order: `leakage_covariances`,
`pairwise_error_probability`, `common_transitions` and `common_ber`, `sic_mixture`, `nearest_competitors` and
`private_ber`, and `overall_ber`. Each step is conditional on the channel, with one draw a row.

It imports `system`, and never the layers that it is checked against.
"""

from ..system.frame.modes import overloading
from .average import BER, ber
from .common import common_ber, common_transitions
from .competitors import nearest_competitors
from .covariance import effective_covariance, leakage_covariances
from .overall import overall_ber
from .pairwise import pairwise_error_probability
from .private import private_ber
from .sic import sic_mixture

__all__ = [
    "BER",
    "ber",
    "common_ber",
    "common_transitions",
    "effective_covariance",
    "leakage_covariances",
    "nearest_competitors",
    "overall_ber",
    "overloading",
    "pairwise_error_probability",
    "private_ber",
    "sic_mixture",
]
