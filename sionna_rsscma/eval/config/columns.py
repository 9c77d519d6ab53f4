"""The columns of ``results.csv`` that follow the swept keys."""

from ...system.settings import LEVEL_KEYS
from ..methods import method_of
from ..methods.method import (
    ACTIVITY_RATES,
    BER_KINDS,
    BER_USER,
    BLER_STREAMS,
    BLER_USER,
    CCDF,
    CODE_COLUMNS,
    ENDS,
    FAIRNESS_COLUMNS,
    GOODPUT_USER,
    MESSAGE_STEMS,
    OPERATIONS,
    PHASE_COLUMNS,
    RATE_USER,
    USER_STEMS,
    WORST_USER_COLUMNS,
    user_names,
)
from ..methods.simulation.batches import GOAL_COLUMNS, goal_of
from ..point import Point
from ..settings import MEASURES, columns_of


def result_columns(points: list[Point]) -> list[str]:
    """Return the columns that these points fill. Their order is fixed, because scripts may read them by position."""
    users = max((point.codebook.num_users for point in points), default=0)
    columns = ["ber", "ber_low", "ber_high", "ber_common", "ber_private", *user_names(BER_USER, users)]
    columns += ["bit_errors", "bits", "frames", "no", "private_share", "overloading", "seconds", "stopped_by"]
    columns += ["ber_common_low", "ber_common_high", "ber_private_low", "ber_private_high", "frame_alpha"]
    is_coded = any(point.code.is_coded for point in points)
    if is_coded:
        columns += ["bler", "goodput"]
    columns += dict.fromkeys(column for point in points for column in method_of(point).columns(point))
    columns += ["frame_symbols", *LEVEL_KEYS]
    if is_coded:
        columns += ["bler_low", "bler_high", "ldpc_backend"]
    columns += ["spectral_efficiency", *user_names(BER_USER, users, ("_low", "_high")), *WORST_USER_COLUMNS]
    if is_coded:
        columns += [*CODE_COLUMNS, *user_names(BLER_USER, users), *user_names(GOODPUT_USER, users)]
    if "rate" in columns:
        columns += [*user_names(RATE_USER, users), *FAIRNESS_COLUMNS]
    if not all(point.settings.predicts for point in points):
        columns.append(OPERATIONS)
    if any(point.file for point in points):
        columns.append("interval_covers")
    rates = list(PHASE_COLUMNS)
    if is_coded:
        splitting = max(min(point.codebook.num_users, point.codebook.num_resources) for point in points)
        rates += [*BLER_STREAMS, *user_names(MESSAGE_STEMS[0], splitting), *user_names(MESSAGE_STEMS[1], users)]
    rates += ["transmissions"] * is_coded + ["bler_undetected"] * any(point.code.has_crc for point in points)
    rates += ACTIVITY_RATES * any(point.settings.detects_activity for point in points)
    return columns + [rate + end for rate in rates for end in ENDS] + ["goodput_low", "goodput_high"] * is_coded


def usual_panels(points: list[Point]) -> tuple[str, ...]:
    """Return the columns to draw by default: the BER, and whatever the run was asked to measure or to stop on."""
    simulated = [point for point in points if not point.settings.predicts]
    asked = [columns_of(name)[0] for point in simulated for name in point.settings.taken_measures]
    asked += [GOAL_COLUMNS[goal_of(point)] for point in simulated if point.settings.stop_on not in BER_KINDS]
    order = (WORST_USER_COLUMNS[0], "bler", *(own[0] for own in MEASURES.values()), *asked)
    return "ber", *dict.fromkeys(name for name in order if name in asked and name != "ber")


def panel_columns(points: list[Point]) -> list[str]:
    """Return what a panel can draw: the numeric columns, the stems of the users' columns, and the PAPR's CCDF."""
    columns = plotted_columns(points)
    return columns + [stem for stem in USER_STEMS if f"{stem}_0" in columns] + [CCDF] * ("papr_db" in columns)


def plotted_columns(points: list[Point]) -> list[str]:
    """Return the result columns that hold numbers."""
    return [
        column for column in result_columns(points) if column not in ("stopped_by", "ldpc_backend", "interval_covers")
    ]


def is_error_rate(column: str) -> bool:
    """Return whether a column is an error rate."""
    return column.partition("_")[0] in ("ber", "bler", "ser") or column.startswith(ACTIVITY_RATES)


def is_logarithmic(column: str) -> bool:
    """Return whether a column is drawn on a logarithmic axis."""
    return is_error_rate(column) or column in (CCDF, *MEASURES["cfo"])


def error_rate_columns(points: list[Point]) -> list[str]:
    """Return the error rates that have a confidence interval."""
    columns = result_columns(points)
    return [column for column in columns if is_error_rate(column) and f"{column}_low" in columns]
