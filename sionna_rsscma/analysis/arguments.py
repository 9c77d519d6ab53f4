"""Checks the arguments of `ber` that describe the link."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from ..system.channel.ici import user_cfos
from ..system.channel.profiles import INDEPENDENT_RES, NO_FADING, TapProfile, exponential_profile, tap_profile
from ..system.channel.tdl import TDL_MODELS, tdl_profile
from ..system.codebook import Codebook
from ..system.frame.layout import used_subcarriers
from ..system.frame.modes import symbols_per_block
from ..system.link_rules import USER_GAINS
from ..system.options import DIRECTIONS, MAPPINGS
from .limits import CSI_KINDS, RECEIVERS, WHY_NOT, check_codebook, check_sizes
from .link import Link


def checked_link(given: Mapping[str, Any]) -> Link:
    """Return the link that the arguments of `ber` describe, or raise `ValueError`."""
    direction = checks.choice("direction", given["direction"], DIRECTIONS)
    book = Codebook.of(given["codebook"], direction, user_powers_db=given["user_powers_db"])
    symbols_per_block(given["alpha"], book.num_users, book.num_resources)
    receiver = _modelled("receiver", given["receiver"], RECEIVERS)
    check_codebook(book, is_joint=receiver == "joint" and 0 < given["alpha"] < 1)
    fft_size = checks.count("fft_size", given["fft_size"])
    num_rx_ant = checks.count("num_rx_ant", given["num_rx_ant"])
    check_sizes(book, fft_size, num_rx_ant)
    return Link(
        codebook=book,
        alpha=float(given["alpha"]),
        is_uplink=direction == "uplink",
        num_rx_ant=num_rx_ant,
        fft_size=fft_size,
        subcarriers=_subcarriers(fft_size, given["guard_carriers"], given["dc_null"], book.num_resources),
        window_starts=_window_starts(given, fft_size),
        mapping=checks.choice("mapping", given["mapping"], MAPPINGS),
        profile=_profile(given, fft_size),
        cfos=tuple(np.broadcast_to(user_cfos(given["cfo"], book.num_users), book.num_users).tolist()),
        path_gains=checked_path_gains(given["user_gains_db"], book.num_users),
        cfo_spread=checks.number("cfo_spread", given["cfo_spread"], 0, fft_size / 2),
        phase_noise=checks.number("phase_noise, in rad/sample,", given["phase_noise"], 0, 1),
        csi_error=checks.number("csi_error, a variance on a linear scale,", given["csi_error"], 0, 100),
        knows_phase=_modelled("csi", given["csi"], CSI_KINDS) == "perfect",
        receiver=receiver,
        ici_aware=checks.flag("ici_aware", given["ici_aware"]),
    )


def checked_path_gains(user_gains_db: ArrayLike | None, num_users: int) -> tuple[float, ...]:
    """Return each user's power gain on a linear scale."""
    gains_db = USER_GAINS.checked(() if user_gains_db is None else user_gains_db) or (0.0,) * num_users
    checks.check_one_each(USER_GAINS.name, gains_db, num_users)
    return tuple(10 ** (level / 10) for level in gains_db)


def _modelled(name: str, value: object, options: tuple[str, ...]) -> str:
    try:
        return checks.choice(name, value, options)
    except ValueError:
        raise ValueError(
            f"The analysis models only {name} = {', '.join(map(repr, options))}; got {value!r}. {WHY_NOT[name]} "
            "Simulate it instead."
        ) from None


def _subcarriers(fft_size: int, guard_carriers: Any, dc_null: object, num_resources: int) -> tuple[int, ...]:
    if np.shape(guard_carriers) != (2,):
        raise ValueError(f"guard_carriers must be two numbers, one for each edge of the band; got {guard_carriers!r}.")
    guards = tuple(checks.count("guard_carriers", count, 0) for count in guard_carriers)
    used = np.flatnonzero(used_subcarriers(fft_size, guards, checks.flag("dc_null", dc_null)))
    if len(used) < num_resources:
        raise ValueError(
            f"A block needs {num_resources} subcarriers, and {len(used)} are left. Use fewer guard_carriers."
        )
    return tuple(used.tolist())


def _window_starts(given: Mapping[str, Any], fft_size: int) -> tuple[int, ...]:
    pilots = {checks.count("pilot_symbols", symbol, 0) for symbol in np.ravel(given["pilot_symbols"])}
    least = max(max(pilots, default=0), len(pilots)) + 1
    count = least if given["num_ofdm_symbols"] is None else given["num_ofdm_symbols"]
    symbols = range(checks.count("With these pilot_symbols, num_ofdm_symbols", count, least))
    prefix = checks.count("cyclic_prefix", given["cyclic_prefix"], 0)
    return tuple(prefix + symbol * (fft_size + prefix) for symbol in symbols if symbol not in pilots)


def _profile(given: Mapping[str, Any], fft_size: int) -> TapProfile:
    channel = checks.choice("channel", given["channel"], ("exponential", "awgn", "rayleigh", "taps", *TDL_MODELS))
    delays, powers, powers_db = given["tap_delays"], given["tap_powers"], given["tap_powers_db"]
    if channel == "exponential" and powers is None and powers_db is None:
        powers = exponential_profile(given["num_taps"], given["decay"])
    if channel in ("exponential", "taps"):
        return tap_profile(delays, powers, powers_db)
    if any(one is not None for one in (delays, powers, powers_db)):
        raise ValueError(
            f"channel={channel!r} has no taps to set. Leave out tap_powers and tap_delays, or the channel."
        )
    if channel not in TDL_MODELS:
        return NO_FADING if channel == "awgn" else INDEPENDENT_RES
    bandwidth = fft_size * checks.number("subcarrier_spacing, in Hz,", given["subcarrier_spacing"], 1)
    profile = tdl_profile(
        channel, bandwidth * checks.number("delay_spread, in seconds,", given["delay_spread"], 0, 1e-3)
    )
    if max(profile.delays) > given["cyclic_prefix"] + 1e-9:
        raise ValueError(
            f"The channel lasts {max(profile.delays):.3g} samples and cyclic_prefix is {given['cyclic_prefix']}. The "
            "analysis does not model inter-symbol interference. Lengthen the cyclic prefix, or simulate it instead."
        )
    return profile
