"""The link that the analysis describes, and the kinds of block into which it falls."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import InvalidValueError
from ..codebook import Codebook
from ..system.channel.interference import ici_power, user_cfos
from ..system.channel.kinds import channel_kind
from ..system.frame import block_positions, mode_fractions, symbols_per_block
from ..system.power import mmf_share, stream_amplitudes
from ..system.settings import LEVEL_KEYS, ChannelSettings, LinkSettings
from .limits import MAX_BER, check_sizes, problems
from .radio import Radio

_PAPERS_CODEWORDS = 4**6
# Links that differ only in these keys are equal, so that the points of a curve share their samplers.
_OF_A_POINT = (*LEVEL_KEYS, "power")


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


class Link:
    """A link's settings and its codebook, with what the analysis derives from them.

    It raises `ValueError` for a link that the analysis does not model.

    Attributes:
        subcarriers: The subcarriers that are neither guard carriers nor the DC null.
        window_starts: The sample at which the FFT window of each OFDM symbol with data opens.
        profile: The channel's taps.
        cfos, path_gains: Each user's carrier frequency offset and power gain.
        radio: The I/Q imbalance and the ADC.
        knows_phase: Whether the receiver's channel includes the oscillators' attenuation and common phase.
    """

    def __init__(self, settings: LinkSettings, codebook: Codebook) -> None:
        for name, message in problems(settings, codebook):
            raise InvalidValueError(name, message)
        check_sizes(settings, codebook)
        num_users, fft_size, prefix = codebook.num_users, settings.fft_size, settings.cyclic_prefix
        symbols_per_block(settings.alpha, num_users, codebook.num_resources)
        checks.number("cfo_spread", settings.cfo_spread, 0, fft_size / 2)
        self.settings = settings
        self.codebook = codebook
        self.radio = Radio(settings)
        self.is_uplink = settings.topology.users_transmit
        self.knows_phase = settings.csi == "perfect"
        self.subcarriers = tuple(np.flatnonzero(settings.used_subcarriers).tolist())
        if len(self.subcarriers) < codebook.num_resources:
            raise ValueError(
                f"A block needs {codebook.num_resources} subcarriers, and {len(self.subcarriers)} are left. Use fewer "
                "guard_carriers."
            )
        pilots = set(settings.pilot_symbols)
        least = max(max(pilots, default=0), len(pilots)) + 1
        count = checks.count("With these pilot_symbols, num_ofdm_symbols", settings.num_ofdm_symbols or least, least)
        self.window_starts = tuple(prefix + at * (fft_size + prefix) for at in range(count) if at not in pilots)
        profile = channel_kind(settings).analysed_profile(settings.bandwidth)
        assert profile is not None
        self.profile = profile
        self.cfos = tuple(np.broadcast_to(user_cfos(settings.normalized_cfo, num_users), num_users).tolist())
        self.path_gains = checked_path_gains(settings.user_gains_db, num_users)
        self._identity = (codebook, *(pair for pair in settings.changed.items() if pair[0] not in _OF_A_POINT))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def blocks(self) -> np.ndarray:
        """The subcarriers of each block of an OFDM symbol, [Q, K]."""
        used = np.array(self.subcarriers)
        return used[block_positions(len(used), self.codebook.num_resources, self.settings.mapping)]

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
        return bool(any(self.cfos) or self.settings.cfo_spread or self.settings.phase_noise)

    @property
    def needs_band(self) -> bool:
        """Whether a block is disturbed by the subcarriers outside it."""
        return self.has_ici or self.settings.is_impaired

    @property
    def has_large_codebook(self) -> bool:
        """Whether the codebook has more superimposed codewords than the reference paper's."""
        return self.codebook.size**self.codebook.num_users > _PAPERS_CODEWORDS

    @property
    def is_papers(self) -> bool:
        """Whether it is a link of the reference paper.

        That is a downlink with one antenna, CFOs, Rayleigh taps, SIC, and a codebook no larger than the paper's.
        """
        has_impairments = (
            self.settings.cfo_spread or self.settings.phase_noise or self.settings.csi_error or not self.knows_phase
        )
        has_impairments = has_impairments or self.settings.is_impaired
        has_other_channel = self.settings.num_rx_ant > 1 or self.profile.line_of_sight or set(self.path_gains) != {1}
        has_other_scheme = self.is_uplink or self.settings.receiver == "joint" or self.has_large_codebook
        return not (has_other_scheme or has_impairments or has_other_channel)

    def modes(self) -> list[tuple[float, float | None]]:
        """Return each mode that occurs: its fraction of the blocks, and its private power fraction.

        That is None for the joint mode, which comes first.
        """
        return [mode for mode in zip(mode_fractions(self.settings.alpha), (None, 1.0, 0.0), strict=True) if mode[0]]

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

    def detects_jointly(self, stratum: Stratum) -> bool:
        """Tell whether the receiver detects both streams of these blocks at once."""
        return self.settings.receiver == "joint" and all(stratum.amplitudes)

    def mean_interference(self, receiver: Receiver) -> float:
        """Return about the mean power of the ICI, of the CSI's error and of the distortion at a receiver."""
        cfos = np.abs(receiver.cfos) + self.settings.cfo_spread / 2
        return (
            float(np.mean(ici_power(cfos, self.settings.fft_size, self.settings.phase_noise) * receiver.path_gains))
            + self.settings.csi_error
            + self.radio.at_receiver * float(np.mean(receiver.path_gains))
        )

    def mmf_share(self, no: float) -> float:
        """Return the max-min fair private power fraction, for the weakest user and the largest CFO."""
        weakest, cfos = min(self.path_gains), np.abs(self.cfos) + self.settings.cfo_spread
        load = self.codebook.load_factor
        return mmf_share(
            no / weakest,
            cfos,
            self.settings.fft_size,
            load,
            self.settings.csi_error / weakest + self.radio.interference,
            self.settings.phase_noise,
        )

    @property
    def stream_of_phase(self) -> np.ndarray:
        """The stream of each phase: 0 for the common one, and 1 for the private one.

        The phases are the common and the private stream of the joint blocks, and the blocks with one stream.
        """
        return np.array([0, 1, self.settings.alpha < 0.5])

    @cached_property
    def symbols(self) -> np.ndarray:
        """The mean number of each user's symbols in a block, in each phase, [3, J]."""
        users = np.arange(self.codebook.num_users)
        sends = np.stack([users < self.codebook.num_resources, users >= 0])
        modes = mode_fractions(self.settings.alpha)
        return sends[self.stream_of_phase] * np.array([[modes.joint], [modes.joint], [sum(modes[1:])]])

    def rates(self, errors: np.ndarray, clip: bool) -> np.ndarray:
        """Return the overall, the common and the private BER, each phase's and each user's, for each row of ``errors``.

        ``errors`` [rows, 3, J] holds each user's errors in each phase, in symbols per block. With ``clip``, a phase
        whose mean over the rows is above `MAX_BER` counts as `MAX_BER` in every row. So does such a phase of one user,
        in that user's BER.
        """
        by_phase = by_user = errors
        if clip:
            most = MAX_BER * self.symbols
            excess = errors.mean(axis=0) - most
            by_phase = np.where(excess.sum(axis=1, keepdims=True) > 0, most, errors)
            by_user = np.where(excess > 0, most, errors)
        parts = np.vstack([np.ones(3), self.stream_of_phase == 0, self.stream_of_phase == 1, np.eye(3)])
        with np.errstate(invalid="ignore"):
            of_parts = by_phase.sum(axis=2) @ parts.T / (parts @ self.symbols.sum(axis=1))
            return np.column_stack([of_parts, by_user.sum(axis=1) / self.symbols.sum(axis=0)])


def checked_path_gains(user_gains_db: ArrayLike | None, num_users: int) -> tuple[float, ...]:
    """Return each user's power gain on a linear scale."""
    gains_db = ChannelSettings.checked("user_gains_db", user_gains_db) or (0.0,) * num_users
    checks.check_one_each("user_gains_db", gains_db, num_users)
    return tuple(10 ** (level / 10) for level in gains_db)
