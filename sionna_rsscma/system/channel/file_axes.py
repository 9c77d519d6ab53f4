"""Finds what each axis of a channel file's arrays counts, when axes of length 1 have been left out."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

_DRAW, _USER, _ANTENNA, _TX_ANTENNA, _PATH, _STEP = "draws", "users", "antennas", "transmit antennas", "paths", "steps"
# Sionna's axes of the gains, after the draws. The users are the receivers in a downlink, and else the transmitters.
_OF_GAINS = (_USER, _ANTENNA, _USER, _TX_ANTENNA, _PATH, _STEP)
_OF_DELAYS = (_DRAW, _USER, _USER, _PATH)
_OF_DELAYS_BY_ANTENNA = (_DRAW, *_OF_GAINS[:-1])
_ORDER = (_DRAW, _USER, _ANTENNA, _TX_ANTENNA, _PATH, _STEP)
# From this many axes on, an array has kept its inner axes of length 1. MATLAB drops only the last ones.
_SPELLED_OUT = 5
_USUAL_PATHS = 64
ALL_AXES = (
    "Save a as [draws, num_rx, num_rx_ant, num_tx, num_tx_ant, paths, time steps], and tau as [draws, num_rx, num_tx, "
    "paths]."
)
# The role and the length of each axis that is longer than 1, in the array's order.
Axes = tuple[tuple[str, int], ...]


def arrange_paths(a: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gains as [draws, users, antennas, transmit antennas, paths, steps], and the delays without the steps.

    An axis of the delays has the length 1 if they are shared along it. The function raises `ValueError` unless exactly
    one reading fits both shapes.
    """
    shapes = f"a has the shape {list(a.shape)} and tau {list(tau.shape)}"
    if a.ndim < 2:
        a = a.reshape((1, -1) if np.ptp(tau) else (-1, 1))
    fitting = list(_readings(a.shape, tau.shape))
    if not fitting:
        raise ValueError(f"{shapes}, and these axes do not fit together. {ALL_AXES}")
    options = dict(fitting)
    if a.ndim >= _SPELLED_OUT and (literal := _long(a.shape, (_DRAW, *_OF_GAINS))) in options:
        options = {literal: options[literal]}
    # An axis of antennas that could be either end's is the receiver's.
    options = {gains: delays for gains, delays in options.items() if _TX_ANTENNA not in dict(gains)} or options
    options = {gains: delays for gains, delays in options.items() if _PATH in dict(gains)} or options
    if len(options) > 1:
        listing = " or ".join(" × ".join(f"{length} {role}" for role, length in axes) for axes in options)
        raise ValueError(f"{shapes}, so the axes are ambiguous: they may be {listing}. {ALL_AXES}")
    [(gain_axes, delay_axes)] = options.items()
    gains, delays = _arranged(a, gain_axes), _arranged(tau, delay_axes)[..., 0]
    if a.ndim < _SPELLED_OUT:
        _check_not_swapped(len(gains), gains.shape[4], shapes)
        if delays.shape[4] > 1 and not np.ptp(delays, axis=4).any():
            raise ValueError(f"{shapes}. Read as paths, the last axis of tau has one delay for all. {ALL_AXES}")
    return gains, delays


def arrange_taps(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return taps [draws, taps] or [draws, users, taps] in the form of `arrange_paths`, with delays in samples."""
    shape = f"h has the shape {list(h.shape)}"
    if h.ndim > 3:
        raise ValueError(f"{shape}, but its axes must be [draws, taps] or [draws, users, taps].")
    h = np.atleast_2d(h)
    _check_not_swapped(len(h), h.shape[-1], shape)
    return h.reshape(len(h), -1, 1, 1, h.shape[-1], 1), np.arange(h.shape[-1], dtype=float).reshape(1, 1, 1, 1, -1)


def users_transmit(a: np.ndarray) -> bool:
    """Return whether these gains have their users on Sionna's axis of the transmitters."""
    return a.ndim >= _SPELLED_OUT and a.shape[1] == 1 < a.shape[3]


def _check_not_swapped(num_draws: int, num_paths: int, shapes: str) -> None:
    if num_paths > max(num_draws, _USUAL_PATHS):
        raise ValueError(
            f"{shapes}, which means {num_draws} draws of {num_paths} paths. The axes are probably swapped, because the "
            f"first must count the draws. If they are right, spell them out. {ALL_AXES}"
        )


def _long(shape: tuple[int, ...], roles: tuple[str, ...]) -> Axes:
    return tuple((role, length) for role, length in zip(roles, shape, strict=False) if length > 1)


def _assignments(shape: tuple[int, ...], roles: tuple[str, ...]) -> Iterator[Axes]:
    for chosen in combinations(roles, len(shape)):
        if len(dict(axes := _long(shape, chosen))) == len(axes):
            yield axes


def _readings(of_gains: tuple[int, ...], of_delays: tuple[int, ...]) -> Iterator[tuple[Axes, Axes]]:
    """Yield the roles of the axes of both arrays, in each way in which they agree."""
    delay_options = list(_assignments(of_delays, _OF_DELAYS_BY_ANTENNA if len(of_delays) > 4 else _OF_DELAYS))
    if len(of_delays) == 2 and of_delays[1] == 1:  # MATLAB may store one list of delays as a column.
        delay_options.append(_long(of_delays, (_PATH,)))
    for rest in _assignments(of_gains[1:], _OF_GAINS):
        gains = (*_long(of_gains, (_DRAW,)), *rest)
        for delays in delay_options:
            # One list of delays may serve all draws and users. Delays for each draw must be given for each user too.
            may_share = _DRAW not in dict(delays) or len(of_gains) == 7
            needed = {_PATH} if may_share else {_PATH, _USER}
            if set(delays) <= set(gains) and needed & dict(gains).keys() <= dict(delays).keys():
                yield gains, delays


def _arranged(array: np.ndarray, axes: Axes) -> np.ndarray:
    roles = [role for role, _ in axes]
    in_order = array.squeeze().transpose([roles.index(role) for role in _ORDER if role in roles])
    return in_order.reshape([dict(axes).get(role, 1) for role in _ORDER])
