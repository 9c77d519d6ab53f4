"""Tells differences in path loss from those that fading alone gives to the powers of some links."""

import math

import numpy as np

# No usual fading spreads a link's power more than flat Rayleigh fading does. In dB, that has this variance, and an
# estimate of the variance from n links has the relative variance 4.4/n.
_RAYLEIGH_VARIANCE_DB = (10 / math.log(10)) ** 2 * math.pi**2 / 6
_LEAST_SPREAD_DB = 1.0


def _exceeds_fading(variance_db: float, num_values: int) -> bool:
    return variance_db > _RAYLEIGH_VARIANCE_DB * (1 + 4 * math.sqrt(4.4 / num_values))


def has_path_loss(powers: np.ndarray) -> bool:
    """Return whether these powers of links differ by more than fading explains. Links without energy do not count."""
    levels = 10 * np.log10(powers[powers > 0])
    return _exceeds_fading(float(levels.var()), levels.size)


def user_spread_db(powers: np.ndarray) -> float:
    """Return the dB by which the users' path losses differ, or 0 if fading explains the powers [frames, users].

    It finds users that are weaker in all frames, and also users whose loss is drawn anew for each frame.
    """
    levels = 10 * np.log10(powers[(powers > 0).all(axis=1)])
    num_frames, num_users = levels.shape
    if num_users == 1 or not num_frames:
        return 0.0
    levels -= levels.mean(axis=1, keepdims=True)
    if num_frames > 2:
        spread = float(np.ptp(levels.mean(axis=0)))
        standard_error = math.sqrt(levels.var(axis=0, ddof=1).mean() * num_users / (num_users - 1) / num_frames)
        if spread > max(_LEAST_SPREAD_DB, 7 * standard_error):
            return spread
    is_random_loss = _exceeds_fading(float(levels.var(axis=1, ddof=1).mean()), num_frames * (num_users - 1))
    return float(np.ptp(levels, axis=1).mean()) if is_random_loss else 0.0
