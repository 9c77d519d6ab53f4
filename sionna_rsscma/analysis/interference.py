"""The inter-carrier interference (ICI) that reaches one block from all transmitters."""

from collections.abc import Callable

import numpy as np

from ..system.channel.ici import mean_ici_spectrum
from ..system.constellation import qam_points
from .covariance import covariance_through, pseudo_covariance_through
from .draws import Draws
from .link import Link

# The refined analysis draws the symbols on this many subcarriers to each side of a block's own.
_NEAR = 2
# Arrays of this size stay in a core's cache.
_CACHED_ENTRIES = 2**14


def sent_signals(
    link: Link, amplitudes: tuple[float, float], common: np.ndarray, private: np.ndarray, resources: np.ndarray
) -> np.ndarray:
    """Return what each transmitter sends on some resource elements, [..., T, n].

    Their ``resources`` are [..., n]. The indices of their symbols are ``common`` [..., n] and ``private`` [..., J, n].
    """
    book = link.codebook
    users = np.arange(book.num_users)[:, None]
    of_users = amplitudes[1] * book.codewords[users, private, resources[..., None, :]]
    of_common = amplitudes[0] * qam_points(book.size)[common][..., None, :]
    if link.is_uplink:
        return of_users + of_common * (users == resources[..., None, :])
    return of_users.sum(axis=-2, keepdims=True) + of_common


def _mean_of(function: Callable[[np.ndarray], np.ndarray], link: Link, amplitudes: tuple[float, float]) -> np.ndarray:
    """Return the mean [T, K] of a quadratic function of what each transmitter sends on each resource."""
    private = amplitudes[1] ** 2 * np.mean(function(link.codebook.codewords), axis=1)
    common = amplitudes[0] ** 2 * np.mean(function(qam_points(link.codebook.size)))
    return private + common * np.eye(*private.shape) if link.is_uplink else private.sum(axis=0, keepdims=True) + common


def signal_energies(link: Link, amplitudes: tuple[float, float]) -> np.ndarray:
    """Return each transmitter's mean energy on each resource, [T, K]."""
    return _mean_of(lambda x: np.abs(x) ** 2, link, amplitudes)


def signal_squares(link: Link, amplitudes: tuple[float, float]) -> np.ndarray:
    """Return the means of x² in the same way. They are zero for a square QAM, but not for a rectangular one or BPSK."""
    return _mean_of(np.square, link, amplitudes)


class Interference:
    """The ICI ``Σ_t (Φ_t - φ₀·I)·G_t·x_t`` on the subcarriers of each draw's block."""

    def __init__(self, link: Link, amplitudes: tuple[float, float], draws: Draws) -> None:
        assert draws.band is not None
        self._link = link
        self._amplitudes = amplitudes
        self._draws = draws
        self._band = draws.band
        size = link.fft_size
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
        band, size = self._band, self._link.fft_size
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
        spectrum = mean_ici_spectrum(self._draws.cfos, link.fft_size, link.phase_noise)
        shares = (spectrum / spectrum[..., :1])[..., self._lags.T] * (self._lags.T != 0)
        known = (self._band.real**2 + self._band.imag**2) * np.abs(known_gain[:, None, None, :, None]) ** 2
        power = (known + link.csi_error) * self._energies(energies)[:, :, None]
        flat = power.reshape(len(shares), -1, shares[0, ..., 0].size) @ shares.reshape(len(shares), -1, len(self._lags))
        return flat.reshape(*power.shape[:3], -1)
