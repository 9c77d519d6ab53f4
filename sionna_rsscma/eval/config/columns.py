"""The columns of ``results.csv``, after the swept keys."""

from ..methods.simulation.monte_carlo import MEASURES, Simulation
from ..point.point import Point
from ..point.settings import LEVEL_KEYS


def result_columns(points: list[Point]) -> list[str]:
    """The columns that these points fill, in order."""
    users = max((point.codebook.num_users for point in points), default=0)
    columns = [
        "ber",
        "ber_low",
        "ber_high",
        "ber_common",
        "ber_private",
        *(f"ber_user_{user}" for user in range(users)),
    ]
    columns += ["bit_errors", "bits", "frames", "no", "private_share", "overloading", "seconds", "stopped_by"]
    columns += ["ber_common_low", "ber_common_high", "ber_private_low", "ber_private_high", "frame_alpha"]
    is_coded = any(point.settings.coderate < 1 for point in points)
    columns += ["bler", "goodput"] * is_coded
    return [
        *columns,
        *dict.fromkeys(column for point in points for column in point.method.columns),
        "frame_symbols",
        *LEVEL_KEYS,
        *["bler_low", "bler_high", "ldpc_backend"] * is_coded,
    ]


def usual_panels(points: list[Point]) -> tuple[str, ...]:
    """The columns to draw unless a config says: the BER, and what a run was asked to measure or to stop on."""
    methods = [(point.method, point) for point in points if isinstance(point.method, Simulation)]
    asked = {name for method, point in methods for name in method.measures}
    asked |= {method.stop_on for method, point in methods if point.settings.coderate < 1}
    return "ber", *(name for name in ("bler", *MEASURES) if name in asked)


def plotted_columns(points: list[Point]) -> list[str]:
    """Those that hold numbers."""
    return [column for column in result_columns(points) if column not in ("stopped_by", "ldpc_backend")]
