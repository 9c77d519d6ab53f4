"""Importance sampling of a tapped delay line, which draws the channels that cause errors more often.

In a downlink, those are the deep fades. In an uplink with several antennas, SIC suppresses the other users' private
streams before it decides a common symbol. That decision also fails where the symbol's channel lies close to the span of
their channels, although no channel has faded.
"""

import math

import numpy as np

from ...codebook import Codebook
from ...codebook.codewords import qam_points

TRUE_FRACTION = 0.2
MAX_WEIGHT = 1 / TRUE_FRACTION
_DEPTH_STEP = 10.0
_SHALLOWEST = 0.3
_UNEVENNESS = 100.0


def fade_patterns(codebook: Codebook) -> np.ndarray:
    """Return the sets of a block's resources whose joint fade causes errors, as [sets, K].

    They are each single resource, the resources of each user, and all resources.
    """
    single = np.eye(codebook.num_resources, dtype=bool)
    return np.unique(np.vstack([single, codebook.factor_graph.T > 0, single.any(axis=0)]), axis=0)


def uneven_fade_patterns(codebook: Codebook) -> np.ndarray:
    """Return the resources of each user, with one of them faded a hundred times as deeply, as [sets, K].

    At a very high SNR, many errors need one resource to vanish and another one, on which two sums lie close, to be
    weak.
    """
    graph = codebook.factor_graph.T
    single = np.eye(codebook.num_resources)
    return np.unique([np.maximum(graph[user] / _UNEVENNESS, single[k]) for user, k in np.argwhere(graph)], axis=0)


def depths_down_to(deepest: float) -> np.ndarray:
    """Return the depths of the fades to draw, as power gains, in steps of 10 dB."""
    steps = max(0, math.ceil(math.log(_SHALLOWEST / deepest, _DEPTH_STEP)))
    return _SHALLOWEST / _DEPTH_STEP ** np.arange(steps + 1)


def white_noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Draw independent CN(0, 1) numbers."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


class FadeSampler:
    """Draws Rayleigh taps with many deep fades, and weights each draw by its likelihood ratio.

    With probability 0.2, a draw comes from the true density p, so that no weight exceeds 5. Otherwise it comes from
    ``p·exp(-‖g_S‖²/s)·det(I + C_S/s)``, for a random set S of one block's subcarriers and a random depth s. The weight
    is p divided by the density of that whole mixture.

    Args:
        tap_powers: The power of each tap, [taps].
        steering: The result of `steering_matrix`, [taps, fft_size].
        blocks: The subcarriers of each block, [blocks, K].
        patterns: The weight of each subcarrier in ``‖g_S‖²``, [sets, K], such as the result of `fade_patterns`.
        deepest: The smallest depth s, which should be about the noise variance.
    """

    def __init__(
        self, tap_powers: np.ndarray, steering: np.ndarray, blocks: np.ndarray, patterns: np.ndarray, deepest: float
    ) -> None:
        self._amplitudes = np.sqrt(tap_powers)
        self._patterns = patterns.astype(float)
        self._depths = depths_down_to(deepest)
        # [blocks, K, taps]: from white taps to the gains of each block.
        self._gains_of = (self._amplitudes[:, None] * steering).T[blocks]
        # In the basis of these singular vectors, a fade shrinks each coordinate of the white taps by itself.
        masked = self._gains_of[:, None] * np.sqrt(self._patterns[:, :, None])
        _, singular, self._basis = np.linalg.svd(masked, full_matrices=False)
        self._narrowing = 1 + singular[:, :, None] ** 2 / self._depths[:, None]  # [blocks, sets, depths, rank]

    def draw(self, rng: np.random.Generator, size: int, num_ant: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return taps [size, num_ant, taps], whose antennas fade together, and their weights [size]."""
        white = white_noise(rng, size, num_ant, len(self._amplitudes))
        block, pattern, depth = (rng.integers(options, size=size) for options in self._narrowing.shape[:3])
        faded = rng.random(size) >= TRUE_FRACTION
        basis = self._basis[block, pattern]
        shrinkage = (1 - self._narrowing[block, pattern, depth] ** -0.5) * faded[:, None]
        white -= (white @ basis.swapaxes(1, 2) * shrinkage[:, None]) @ basis.conj()
        return white * self._amplitudes, 1 / self._density_ratio(white)

    def _density_ratio(self, white: np.ndarray) -> np.ndarray:
        gains = np.tensordot(white, self._gains_of, (2, 2))
        # Single precision is ample for a weight, and its exp is several times faster.
        energy = (np.sum(gains.real**2 + gains.imag**2, axis=1) @ self._patterns.T).astype(np.float32)
        log_scale = (white.shape[1] * np.log(self._narrowing).sum(axis=-1)).astype(np.float32)
        # The clip changes no weight above 1e-30, and keeps exp off its slow path for underflows.
        tilted = sum(
            np.exp(np.clip(log_scale[..., index] - energy / depth, -60, 80)).mean(axis=(1, 2), dtype=float)
            for index, depth in enumerate(self._depths.tolist())
        )
        return TRUE_FRACTION + (1 - TRUE_FRACTION) * np.asarray(tilted) / len(self._depths)


class IndependentFadeSampler(FadeSampler):
    """A `FadeSampler` for an independent gain on each of ``num_res`` resource elements.

    In each draw, one of the ``blocks`` [blocks, K] may get a deep fade.
    """

    def __init__(self, num_res: int, blocks: np.ndarray, patterns: np.ndarray, deepest: float) -> None:
        width = blocks.shape[1]
        super().__init__(np.ones(width), np.eye(width), np.arange(width)[None], patterns, deepest)
        self._num_res = num_res
        self._blocks = blocks

    def draw(self, rng: np.random.Generator, size: int, num_ant: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return gains [size, num_ant, num_res], and their weights [size]."""
        gains = white_noise(rng, size, num_ant, self._num_res)
        chosen = rng.choice(self._blocks, size)
        np.put_along_axis(gains, chosen[:, None], super().draw(rng, size, num_ant)[0], axis=2)
        by_block = gains[..., self._blocks].swapaxes(1, 2).reshape(-1, num_ant, self._blocks.shape[1])
        return gains, 1 / self._density_ratio(by_block).reshape(size, -1).mean(axis=1)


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
