"""The result columns that hold one value for each user, and those that sum the users up."""

import math
from collections.abc import Iterable, Sequence

# The stems of the columns that come once for each user, such as ber_user_0. A plot can take a stem as its y.
BER_USER = "ber_user"
RATE_USER = "rate_user"
BLER_USER = "bler_user"
GOODPUT_USER = "goodput_user"
USER_STEMS = (BER_USER, RATE_USER, BLER_USER, GOODPUT_USER)
WORST_USER_COLUMNS = ("ber_worst_user", "ber_worst_user_low", "ber_worst_user_high", "worst_user")
FAIRNESS_COLUMNS = ("rate_min", "fairness")
# A rate, and the two ends of its 95% confidence interval.
Interval = tuple[float, float, float]


def user_names(stem: str, num_users: int, suffixes: Sequence[str] = ("",)) -> list[str]:
    """Return the names of a stem's columns, user after user."""
    return [f"{stem}_{user}{suffix}" for user in range(num_users) for suffix in suffixes]


def by_user(stem: str, values: Iterable[float]) -> dict[str, float]:
    """Return a stem's columns, from one value for each user."""
    return {f"{stem}_{user}": float(value) for user, value in enumerate(values)}


def user_ber_columns(intervals: Sequence[Interval], worst: Interval) -> dict[str, float]:
    """Return the columns of each user's BER and of the worst user's. A user without bits has NaN."""
    names = user_names(BER_USER, len(intervals), ("", "_low", "_high"))
    columns = dict(zip(names, (float(value) for interval in intervals for value in interval), strict=True))
    user = [ber for ber, _, _ in intervals].index(worst[0])
    # Without any error, no user is the worst.
    return columns | dict(zip(WORST_USER_COLUMNS, (*map(float, worst), user if worst[0] else math.nan), strict=True))


def worst_of(intervals: Iterable[Interval]) -> Interval:
    """Return the largest rate and the largest of each end. Users without bits, whose rates are NaN, are left out."""
    rates, lows, highs = zip(*(one for one in intervals if not math.isnan(one[0])), strict=True)
    return max(rates), max(lows), max(highs)


def fairness_columns(rates: Sequence[float]) -> dict[str, float]:
    """Return each user's rate, the least of them, and Jain's index ``(Σ r)² / (J·Σ r²)``."""
    squares = len(rates) * sum(rate**2 for rate in rates)
    index = sum(rates) ** 2 / squares if squares else math.nan
    return by_user(RATE_USER, rates) | dict(zip(FAIRNESS_COLUMNS, map(float, (min(rates), index)), strict=True))
