"""Importance sampling of the uplink channels in which the private streams hide a common symbol.

With several antennas, SIC suppresses the other users' private streams before it decides a common symbol. That decision
fails where the symbol's channel lies close to the span of their channels, although no channel has faded.
"""

import numpy as np

from ..codebook import Codebook
from ..constellation import qam_points
from .deep_fades import white_noise

# The interference is not Gaussian, and the user's own private stream moves the decision. So the Chernoff bound is only
# a guide to c, and the densities have these multiples of it.
_STRENGTHS = np.array([8, 2, 1 / 2, 1 / 8])


class HiddenCommon:
    """The densities proportional to ``p·exp(-c·gᴴ·R⁻¹·g)``, of which there is one for each resource and strength.

    Here p is the Rayleigh density, and g is the channel of the user that sends the resource's common symbol. R is the
    covariance of the noise and of the other users' private streams. The factor is the Chernoff bound on a wrong
    decision, if c is the squared distance from the symbol to its decision boundary.

    Args:
        codebook: The `Codebook`.
        amplitudes: The common and the private amplitude.
        path_gains: The power gain of each user.
        no: The variance of the noise and of any other disturbance.
    """

    def __init__(self, codebook: Codebook, amplitudes: tuple[float, float], path_gains: np.ndarray, no: float) -> None:
        self._senders = np.arange(min(codebook.num_resources, codebook.num_users))
        energies = np.mean(np.abs(codebook.codewords) ** 2, axis=1) * path_gains[:, None] * amplitudes[1] ** 2
        # [users, senders]: the amplitude with which each other user disturbs a common symbol.
        self._disturbers = np.sqrt(energies * (1 - np.eye(*energies.shape)))[:, self._senders]
        points = qam_points(codebook.size)
        margin = amplitudes[0] * np.abs(points[1:] - points[0]).min() / 2
        self._factors = margin**2 * path_gains[self._senders, None] * _STRENGTHS
        self._no = no

    def pull(self, rng: np.random.Generator, gains: np.ndarray) -> np.ndarray:
        """Return what to subtract from Rayleigh gains [n, antennas, J, K], to make them draws of the mixture."""
        size, num_ant, num_users, _ = gains.shape
        draws = np.arange(size)
        sender = rng.choice(self._senders, size)
        factor = self._factors[sender, rng.integers(len(_STRENGTHS), size=size)][:, None, None]
        others = gains[draws, :, :, sender] * self._disturbers.T[sender, None]
        # The tilted density is the posterior of g, given that g plus noise of the covariance R/c was observed as zero.
        noise = others @ white_noise(rng, size, num_users, 1) + self._no**0.5 * white_noise(rng, size, num_ant, 1)
        observed = gains[draws, :, sender, sender][..., None] + noise / np.sqrt(factor)
        spread = np.eye(num_ant) * (1 + self._no / factor) + others @ others.conj().swapaxes(1, 2) / factor
        pull = np.zeros_like(gains)
        pull[draws, :, sender, sender] = np.linalg.solve(spread, observed)[..., 0]
        return pull

    def log_ratios(self, gains: np.ndarray) -> np.ndarray:
        """Return the logarithm of each density over p, [..., densities], for gains [..., antennas, J, K]."""
        others = np.moveaxis(gains[..., self._senders] * self._disturbers, -1, -3)
        powers, directions = np.linalg.eigh(others @ others.conj().swapaxes(-1, -2))
        own = gains[..., self._senders, self._senders].swapaxes(-1, -2)[..., None, :]
        tilts = self._factors[..., None] / (np.maximum(powers, 0) + self._no)[..., None, :]
        logs = np.sum(np.log1p(tilts) - tilts * np.abs(own.conj() @ directions) ** 2, axis=-1)
        return logs.reshape(*logs.shape[:-2], -1)
