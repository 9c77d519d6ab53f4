"""The link that the analysis describes, and the kinds of block into which it falls."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from ..codebook import Codebook
from ..system.channel.interference import ici_power, user_cfos
from ..system.channel.taps import (
    INDEPENDENT_RES,
    NO_FADING,
    TDL_MODELS,
    TapProfile,
    exponential_profile,
    tap_profile,
    tdl_profile,
)
from ..system.frame import block_positions, mode_fractions, symbols_per_block, used_subcarriers
from ..system.link_rules import USER_GAINS
from ..system.options import DIRECTIONS, MAPPINGS
from ..system.power import mmf_share, stream_amplitudes
from .limits import CSI_KINDS, MAX_BER, RECEIVERS, WHY_NOT, check_codebook, check_sizes

_PAPERS_CODEWORDS = 4**6


class Receiver(NamedTuple):
    """One receiver, which stands for all the users whose links have the same statistics.

    Attributes:
        users: Whether each user's bits count here.
        cfos: The carrier frequency offset of each transmitter's signal.
        path_gains: The power gain from each transmitter.
    """

    users: tuple[bool, ...]
    cfos: tuple[float, ...]
    path_gains: tuple[float, ...]


class Stratum(NamedTuple):
    """The blocks that have one mode and one pattern of subcarriers, at one receiver.

    Attributes:
        fraction: Their fraction of all blocks.
        amplitudes: The amplitudes ``(√p_c, √p_p)`` of the common and the private stream.
        time_span: The part of the frame's data symbols in which they lie, within (0, 1).
        blocks: Their rows in `Link.blocks`.
        receiver: The receiver.
    """

    fraction: float
    amplitudes: tuple[float, float]
    time_span: tuple[float, float]
    blocks: tuple[int, ...]
    receiver: Receiver


@dataclass(frozen=True)
class Link:
    """The checked arguments of `ber` that describe the link, under the same names.

    Attributes:
        subcarriers: The subcarriers that are neither guard carriers nor the DC null.
        window_starts: The sample at which the FFT window of each OFDM symbol with data opens.
        cfos, path_gains: Each user's carrier frequency offset and power gain.
        knows_phase: Whether the receiver's channel includes the oscillators' attenuation and common phase.
    """

    codebook: Codebook
    alpha: float
    is_uplink: bool
    num_rx_ant: int
    fft_size: int
    subcarriers: tuple[int, ...]
    window_starts: tuple[int, ...]
    mapping: str
    profile: TapProfile
    cfos: tuple[float, ...]
    path_gains: tuple[float, ...]
    cfo_spread: float
    phase_noise: float
    csi_error: float
    knows_phase: bool
    receiver: str
    ici_aware: bool

    @cached_property
    def blocks(self) -> np.ndarray:
        """The subcarriers of each block of an OFDM symbol, [Q, K]."""
        used = np.array(self.subcarriers)
        return used[block_positions(len(used), self.codebook.num_resources, self.mapping)]

    @cached_property
    def block_shapes(self) -> list[tuple[int, ...]]:
        """The blocks, grouped by the distances between their subcarriers. Only a DC null makes two groups."""
        shape_of = np.unique(self.blocks - self.blocks[:, :1], axis=0, return_inverse=True)[1].ravel()
        return [tuple(np.flatnonzero(shape_of == shape).tolist()) for shape in range(shape_of.max() + 1)]

    @cached_property
    def receivers(self) -> list[Receiver]:
        """The only receiver of an uplink, or one for each different link of a downlink."""
        if self.is_uplink:
            return [Receiver((True,) * len(self.cfos), self.cfos, self.path_gains)]
        links = list(zip(self.cfos, self.path_gains, strict=True))
        return [Receiver(tuple(own == one for own in links), one[:1], one[1:]) for one in sorted(set(links))]

    @property
    def has_ici(self) -> bool:
        """Whether some oscillator causes inter-carrier interference (ICI)."""
        return bool(any(self.cfos) or self.cfo_spread or self.phase_noise)

    @property
    def has_large_codebook(self) -> bool:
        """Whether the codebook has more superimposed codewords than the reference paper's."""
        return self.codebook.size**self.codebook.num_users > _PAPERS_CODEWORDS

    @property
    def is_papers(self) -> bool:
        """Whether it is a link of the reference paper.

        That is a downlink with one antenna, CFOs, Rayleigh taps, SIC, and a codebook no larger than the paper's.
        """
        has_impairments = self.cfo_spread or self.phase_noise or self.csi_error or not self.knows_phase
        has_other_channel = self.num_rx_ant > 1 or self.profile.line_of_sight or set(self.path_gains) != {1}
        has_other_scheme = self.is_uplink or self.receiver == "joint" or self.has_large_codebook
        return not (has_other_scheme or has_impairments or has_other_channel)

    def modes(self) -> list[tuple[float, float | None]]:
        """Return each mode that occurs: its fraction of the blocks, and its private power fraction.

        That is None for the joint mode, which comes first.
        """
        return [mode for mode in zip(mode_fractions(self.alpha), (None, 1.0, 0.0), strict=True) if mode[0]]

    def strata(self, share: float) -> list[Stratum]:
        """Return all kinds of block, where ``share`` is the private power fraction of the joint ones."""
        strata, start = [], 0.0
        for fraction, mode_share in self.modes():
            amplitudes = stream_amplitudes(share if mode_share is None else mode_share, self.codebook.load_factor)
            strata += [
                Stratum(fraction * len(blocks) / len(self.blocks), amplitudes, (start, start + fraction), blocks, one)
                for blocks in self.block_shapes
                for one in self.receivers
            ]
            start += fraction
        return strata

    def mean_interference(self, receiver: Receiver) -> float:
        """Return about the mean power of the ICI and of the CSI's error at a receiver."""
        cfos = np.abs(receiver.cfos) + self.cfo_spread / 2
        return float(np.mean(ici_power(cfos, self.fft_size, self.phase_noise) * receiver.path_gains)) + self.csi_error

    def mmf_share(self, no: float) -> float:
        """Return the max-min fair private power fraction, for the weakest user and the largest CFO."""
        weakest, cfos = min(self.path_gains), np.abs(self.cfos) + self.cfo_spread
        load = self.codebook.load_factor
        return mmf_share(no / weakest, cfos, self.fft_size, load, self.csi_error / weakest, self.phase_noise)

    @cached_property
    def symbols(self) -> np.ndarray:
        """The mean number of each user's common and private symbols in a block, [2, J]."""
        users = np.arange(self.codebook.num_users)
        sends = np.stack([users < self.codebook.num_resources, users >= 0])
        return np.sum([fraction * sends * [[share != 1], [share != 0]] for fraction, share in self.modes()], axis=0)

    def rates(self, errors: np.ndarray, clip: bool) -> np.ndarray:
        """Return the overall, the common, the private and each user's BER, for each row of ``errors``.

        ``errors`` [rows, 2, J] holds each user's common and private errors, in symbols per block. With ``clip``, a
        stream whose mean over the rows is above `MAX_BER` counts as `MAX_BER` in every row. So does such a stream of
        one user, in that user's BER.
        """
        by_stream = by_user = errors
        if clip:
            most = MAX_BER * self.symbols
            excess = errors.mean(axis=0) - most
            by_stream = np.where(excess.sum(axis=1, keepdims=True) > 0, most, errors)
            by_user = np.where(excess > 0, most, errors)
        with np.errstate(invalid="ignore"):
            streams = by_stream.sum(axis=2) / self.symbols.sum(axis=1)
            each_user = by_user.sum(axis=1) / self.symbols.sum(axis=0)
        return np.column_stack([by_stream.sum(axis=(1, 2)) / self.symbols.sum(), streams, each_user])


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
