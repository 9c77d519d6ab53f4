"""Importance sampling of a tapped delay line, which draws its deep fades more often than they occur."""

import math

import numpy as np

from ..codebook import Codebook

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
