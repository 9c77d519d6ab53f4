"""The analytical BER, as functions of arrays that need no TensorFlow.

`ber` runs the whole derivation of the reference paper (Priyadarsini, Deka, Liu and Sharma). Its steps are public too.
In the paper's order they are `leakage_covariances`, `pairwise_error_probability`, `common_transitions` and
`common_ber`, `sic_mixture`, `nearest_competitors` and `private_ber`, and `overall_ber`. Each step is conditional on the
channel, and takes one draw of it in each row. `error_floor`, `diversity_order` and `error_split` explain a curve, and
`rayleigh_union_bound` is the closed form of plain SCMA.

This folder imports `system`. It never imports the layers, because it is checked against them.
"""

from ..system.frame import overloading
from .bit_error_rate import BER, ber
from .closed_form import rayleigh_union_bound
from .competitors import nearest_competitors
from .insight import ErrorFloor, ErrorSplit, diversity_order, error_floor, error_split
from .steps import (
    common_ber,
    common_transitions,
    effective_covariance,
    leakage_covariances,
    overall_ber,
    pairwise_error_probability,
    private_ber,
    sic_mixture,
)

__all__ = [
    "BER",
    "ErrorFloor",
    "ErrorSplit",
    "ber",
    "common_ber",
    "common_transitions",
    "diversity_order",
    "effective_covariance",
    "error_floor",
    "error_split",
    "leakage_covariances",
    "nearest_competitors",
    "overall_ber",
    "overloading",
    "pairwise_error_probability",
    "private_ber",
    "rayleigh_union_bound",
    "sic_mixture",
]
