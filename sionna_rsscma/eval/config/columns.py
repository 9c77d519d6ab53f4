"""The columns of ``results.csv``, after the swept keys."""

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
    if any(point.settings.coderate < 1 for point in points):
        columns += ["bler", "goodput"]
    return [
        *columns,
        *dict.fromkeys(column for point in points for column in point.method.columns),
        "frame_symbols",
        *LEVEL_KEYS,
    ]


def plotted_columns(points: list[Point]) -> list[str]:
    """Those that hold numbers."""
    return [column for column in result_columns(points) if column != "stopped_by"]
