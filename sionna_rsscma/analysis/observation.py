"""The conditional model of one block, on which both analyses work.

Over the antennas and the K resources, a block is ``y = Σ_s h_s·x_s + z``. The receiver decides for the symbols that
minimise ``Σ w·|y - Σ_s ĥ_s·x_s|²``, with its own gains ĥ and weights w. Multiplied by √w, that is

    y = Σ_s gain_s·x_s + offset + CN(0, covariance),

where the offset is all that is known given the draw, but not to the receiver. The reference paper's link is the case
of one antenna, one gain ``ĥ = h = φ₀·g`` for all streams, equal weights, and no offset.
"""

from typing import NamedTuple

import numpy as np

from ..system.channel.deep_fades import white_noise
from ..system.channel.interference import mean_ici_spectrum
from .distortion import distortion_of
from .draws import Batch, Draws
from .link import Link, Stratum
from .signals import sent_signals, signal_energies, signal_squares
from .steps import covariance_through, pseudo_covariance_through, real_parts

# The refined analysis draws the symbols on this many subcarriers to each side of a block's own.
_NEAR = 2
# Arrays of this size stay in a core's cache.
_CACHED_ENTRIES = 2**14


class Interference:
    """The ICI ``Σ_t (Φ_t - φ₀·I)·G_t·x_t`` on the subcarriers of each draw's block."""

    def __init__(self, link: Link, amplitudes: tuple[float, float], draws: Draws) -> None:
        assert draws.band is not None
        self._link = link
        self._amplitudes = amplitudes
        self._draws = draws
        self._band = draws.band
        size = link.settings.fft_size
        self._lags = (draws.own[:, None] - np.arange(size)) % size
        # The block's rows of Φ without their diagonal, [rows or 1, T, K, fft_size].
        self._rows = draws.coefficients[..., self._lags] * (self._lags != 0)
        self._near = np.unique((draws.own[:, None] + np.arange(-_NEAR, _NEAR + 1)) % size)
        # What each subcarrier carries when the band is rotated for each block, [Q, fft_size]. It is -1 if nothing.
        entries = np.full(size, -1)
        entries[link.blocks] = np.arange(link.blocks.size).reshape(link.blocks.shape)
        self._entries = entries[(np.arange(size) + link.blocks[:, :1]) % size]

    def _energies(self, by_resource: np.ndarray) -> np.ndarray:
        """Spread energies [T, K] over each draw's band, as [rows, channels, T, fft_size] or so that it broadcasts."""
        if self._entries.min() >= 0 and np.abs(by_resource - by_resource[:, :1]).max() < 1e-9:
            return by_resource[None, None, :, :1]
        by_block = by_resource[:, self._entries % by_resource.shape[1]] * (self._entries >= 0)
        return by_block.swapaxes(0, 1)[self._draws.block]

    def covariance(
        self, energies: np.ndarray, leaves_out_near: bool, combiner: np.ndarray | None, is_pseudo: bool = False
    ) -> np.ndarray:
        """Return ``Σ_t A_t·diag(E_t)·A_tᴴ`` as [rows, channels, D, D], for the energies E [T, K].

        A_t holds the off-diagonal entries of ``Φ_t·G_t`` in the block's K rows, for one antenna after another. A
        ``combiner`` [rows, channels, antennas, K] first adds the antennas up with these factors. With ``is_pseudo``,
        E holds the `signal_squares`, and the transpose replaces the conjugate transpose.
        """
        band, size = self._band, self._link.settings.fft_size
        rows = self._rows * ~np.isin(np.arange(size), self._near if leaves_out_near else [])
        on_band = self._energies(energies)
        if len(rows) == band.shape[2] == 1 and combiner is None:
            # All draws share their rows, so one matrix product serves them all.
            through = pseudo_covariance_through if is_pseudo else covariance_through
            return np.sum([through(own, band[:, :, 0, t], on_band[:, :, t]) for t, own in enumerate(rows[0])], 0)
        faded = band * np.sqrt(on_band)[:, :, None]
        if combiner is None:
            faded, rows = faded[:, :, :, None], np.ascontiguousarray(rows.swapaxes(1, 2))[:, None, None]
        else:
            faded = combiner.swapaxes(2, 3) @ faded[:, :, :, 0]
        faded, rows = np.broadcast_arrays(faded, rows)
        step = max(1, _CACHED_ENTRIES // faded[0].size)
        pieces = []
        for at in (slice(start, start + step) for start in range(0, len(band), step)):
            factors = (faded[at] * rows[at]).reshape(*band[at].shape[:2], -1, band.shape[3] * size)
            pieces.append(factors @ (factors if is_pseudo else factors.conj()).swapaxes(2, 3))
        return np.concatenate(pieces)

    def of_near_symbols(self, private: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the symbols of the neighbouring blocks, and return their ICI, [rows, channels, antennas, K].

        The block itself has the codeword indices ``private`` [rows, channels, J].
        """
        book, draws = self._link.codebook, self._draws
        entries = self._entries[:, self._near][draws.block]
        blocks, resources = np.divmod(entries, book.num_resources)
        # Subcarriers of one block must get one block's symbols. The neighbours' numbers are close to the block's own.
        slots = (blocks - draws.block[..., None] + _NEAR) % len(self._link.blocks) % (2 * _NEAR + 1)
        indices = rng.integers(book.size, size=(*private.shape, 2 * _NEAR + 1))
        indices[..., _NEAR % len(self._link.blocks)] = private
        common = rng.integers(book.size, size=entries.shape)
        common[..., np.searchsorted(self._near, draws.own)] = draws.common
        near_private = np.take_along_axis(indices, slots[:, :, None], axis=-1)
        x = sent_signals(self._link, self._amplitudes, common, near_private, resources) * (entries >= 0)[:, :, None]
        faded = self._band[..., self._near] * x[:, :, None]
        rows = self._rows[..., self._near].swapaxes(2, 3)
        ici = faded.reshape(len(rows), -1, rows[0, ..., 0].size) @ rows.reshape(len(rows), -1, book.num_resources)
        return ici.reshape(*faded.shape[:3], -1)

    def expected_power(self, energies: np.ndarray, known_gain: np.ndarray) -> np.ndarray:
        """Return the ICI power [rows, channels, antennas, K] that an ICI-aware receiver expects.

        It knows the CFOs but not the phase noise. Its channel is ``known_gain`` [rows or 1, T] times the true one.
        """
        link = self._link
        spectrum = mean_ici_spectrum(self._draws.cfos, link.settings.fft_size, link.settings.phase_noise)
        shares = (spectrum / spectrum[..., :1])[..., self._lags.T] * (self._lags.T != 0)
        known = (self._band.real**2 + self._band.imag**2) * np.abs(known_gain[:, None, None, :, None]) ** 2
        power = (known + link.settings.csi_error) * self._energies(energies)[:, :, None]
        flat = power.reshape(len(shares), -1, shares[0, ..., 0].size) @ shares.reshape(len(shares), -1, len(self._lags))
        return flat.reshape(*power.shape[:3], -1)


class Observation(NamedTuple):
    """Blocks as their receiver weighs them. All fields have the same leading axes, with one entry for each draw.

    Attributes:
        common_gain: The gain of the common symbols, [..., antennas, K].
        private_gain: The gain of each user's codewords, [..., antennas, J or 1, K].
        offset: The known interference, [..., antennas, K].
        covariance: That of the Gaussian noise and interference, [..., antennas, K, antennas, K].
        pseudo_covariance: Its mean of ``z·zᵀ``, in the same shape. The reference paper takes it to be zero.
        common: The indices of the common symbols that were sent, [..., K].
        private: The indices of the codewords that were sent, [..., J].
    """

    common_gain: np.ndarray
    private_gain: np.ndarray
    offset: np.ndarray
    covariance: np.ndarray
    pseudo_covariance: np.ndarray
    common: np.ndarray
    private: np.ndarray

    def flat(self) -> "Observation":
        """Return it with one leading axis in place of [rows, channels]."""
        shape = self.common.shape[:2]
        return Observation._make(
            np.broadcast_to(part, shape + part.shape[2:]).reshape(-1, *part.shape[2:]) for part in self
        )

    def at(self, draws: np.ndarray | slice) -> "Observation":
        """Return some of the draws."""
        return Observation._make(part[draws] for part in self)

    @property
    def square_covariance(self) -> np.ndarray:
        """The covariance as a matrix [..., D, D], with D = antennas·K."""
        size = self.offset.shape[-2] * self.offset.shape[-1]
        return self.covariance.reshape(*self.covariance.shape[:-4], size, size)

    @property
    def real_covariance(self) -> np.ndarray:
        """The covariance [..., 2·D, 2·D] of the real and the imaginary parts, which alternate as in `real_parts`."""
        own = self.square_covariance
        pseudo = self.pseudo_covariance.reshape(own.shape)
        rows = [(own.conj() + pseudo) / 2, 1j * (own.conj() - pseudo) / 2]
        return real_parts(np.stack(rows, axis=-2)).reshape(*own.shape[:-2], 2 * own.shape[-1], -1)


class CommonStatistic(NamedTuple):
    """The number on each resource from which SIC decides: the common symbol, plus ``shift``, plus Gaussian noise.

    Attributes:
        combiner: The f for which that number is ``Σ_antennas conj(f)·y``, [..., antennas, K].
        shift: What the private streams and the offset add, [..., K].
        variance: That of the noise, [..., K].
        imbalance: The variance of its real part, minus that of its imaginary part.
    """

    combiner: np.ndarray
    shift: np.ndarray
    variance: np.ndarray
    imbalance: np.ndarray


def observe(
    batch: Batch, stratum: Stratum, draws: Draws, private: np.ndarray, rng: np.random.Generator, refined: bool
) -> Observation:
    """Return the blocks of these draws, with the codeword indices ``private`` [rows, channels or 1, J].

    If ``refined``, the interference from the nearest subcarriers is drawn, and joins the offset. Otherwise all
    interference is Gaussian.
    """
    link, amplitudes = batch.link, stratum.amplitudes
    distortion = distortion_of(batch, amplitudes, draws, rng) if link.settings.is_impaired else None
    if distortion:
        draws, private = distortion.draws, distortion.private
    num_ant, num_tx, num_resources = draws.g.shape[2:]
    resources = np.arange(num_resources)
    energies = signal_energies(link, amplitudes)
    diagonal = draws.coefficients[..., 0]
    known_gain = diagonal if link.knows_phase else np.ones_like(diagonal)
    known = draws.g * known_gain[:, None, None, :, None]
    if link.settings.csi_error:
        known = known + np.sqrt(link.settings.csi_error) * white_noise(rng, *known.shape)
    offset = np.zeros_like(known[..., 0, :])
    if link.settings.csi_error or not link.knows_phase:
        x = sent_signals(link, amplitudes, draws.common, private[..., None], resources)
        offset += np.sum((draws.g * diagonal[:, None, None, :, None] - known) * x[:, :, None], axis=-2)

    # A receiver with one gain takes the energy on each resource to be 1.
    assumed = batch.no + link.settings.csi_error * (energies.sum(axis=0) if link.is_uplink else np.ones(num_resources))
    assumed = np.broadcast_to(assumed, (1, 1, num_ant, num_resources))
    ici = Interference(link, amplitudes, draws) if link.has_ici else None
    if ici and refined:
        offset += ici.of_near_symbols(private, rng)
    if ici and link.settings.ici_aware:
        assumed = assumed + ici.expected_power(energies, known_gain)
    if distortion:
        offset += distortion.offset
        assumed = assumed + (distortion.expected if link.settings.ici_aware else 0)

    scale = assumed**-0.5
    gains, offset = known * scale[..., None, :], offset * scale
    combiner = None
    if num_tx == 1 and num_ant > 1:
        # With one gain for all streams, maximum-ratio combining of the antennas changes no decision.
        length = np.linalg.norm(gains[..., 0, :], axis=-2, keepdims=True)
        unit = gains[..., 0, :].conj() / length
        gains, offset = length[..., None, :] + 0j, np.sum(unit * offset, axis=-2, keepdims=True)
        # The combined noise is scaled as the noise of a single antenna is.
        combiner = unit * scale
        scale = np.linalg.norm(combiner, axis=-2, keepdims=True)
        combiner /= scale
    covariance = (distortion.noise if distortion else batch.no) * np.eye(offset[0, 0].size, dtype=complex)
    if ici:
        # The reference paper gives every subcarrier the energy 1.
        assumed_energies = energies if refined or link.is_uplink else np.ones_like(energies)
        covariance = covariance + ici.covariance(assumed_energies, refined, combiner)
    pseudo = np.zeros((1, 1, *covariance.shape[-2:]), complex)
    if ici and refined and np.abs(squares := signal_squares(link, amplitudes)).max() > 1e-9:
        pseudo = ici.covariance(squares, True, combiner, is_pseudo=True)
    scales = scale[..., None, None] * scale[:, :, None, None]
    covariance, pseudo = (
        part.reshape(*part.shape[:-2], *offset.shape[2:] * 2) * scales for part in (covariance, pseudo)
    )
    common_gain = amplitudes[0] * gains[..., resources % num_tx, resources]
    return Observation(common_gain, amplitudes[1] * gains, offset, covariance, pseudo, draws.common, private)


def common_statistic(link: Link, blocks: Observation) -> CommonStatistic:
    """Return what SIC decides from. With several antennas, it takes each private stream for Gaussian interference."""
    book = link.codebook
    combiner = blocks.common_gain
    if combiner.shape[-2] > 1:
        rms = np.sqrt(np.mean(np.abs(book.codewords) ** 2, axis=1))
        interferers = np.moveaxis(blocks.private_gain * rms, -1, -3)
        spread = np.eye(combiner.shape[-2]) + interferers @ interferers.conj().swapaxes(-1, -2)
        combiner = np.linalg.solve(spread, combiner.swapaxes(-1, -2)[..., None])[..., 0].swapaxes(-1, -2)
    combiner = combiner / np.sum(combiner.conj() * blocks.common_gain, axis=-2, keepdims=True).real
    codewords = book.codewords[np.arange(book.num_users), blocks.private]
    if blocks.private_gain.shape[-2] == 1:
        codewords = codewords.sum(axis=-2, keepdims=True)
    disturbance = blocks.offset + np.sum(blocks.private_gain * codewords[..., None, :, :], axis=-2)
    f = combiner.conj()
    variance = np.einsum("...ak,...akbk,...bk->...k", f, blocks.covariance, combiner).real
    imbalance = np.einsum("...ak,...akbk,...bk->...k", f, blocks.pseudo_covariance, f).real
    return CommonStatistic(combiner, np.sum(f * disturbance, axis=-2), variance, imbalance)
