"""A sampler that draws the deep fades of a tapped delay line on purpose."""

import math

import numpy as np

from ..codebook import Codebook

_TRUE_FRACTION = 0.2
MAX_WEIGHT = 1 / _TRUE_FRACTION
_DEPTH_STEP = 10.0
_SHALLOWEST = 0.3
_UNEVENNESS = 100.0


def fade_patterns(codebook: Codebook) -> np.ndarray:
    """The sets of a block's resources whose joint fade causes errors: each one, each user's, and all. [sets, K]."""
    single = np.eye(codebook.num_resources, dtype=bool)
    return np.unique(np.vstack([single, codebook.factor_graph.T > 0, single.any(axis=0)]), axis=0)


def uneven_fade_patterns(codebook: Codebook) -> np.ndarray:
    """Each user's resources again, with one of them faded a hundred times as deeply as the others. [sets, K].

    At very high SNR, many errors need one resource gone and another only weak, where two sums lie close.
    """
    graph, single = codebook.factor_graph.T, np.eye(codebook.num_resources)
    return np.unique([np.maximum(graph[user] / _UNEVENNESS, single[k]) for user, k in np.argwhere(graph)], axis=0)


def white_noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Independent CN(0, 1) numbers."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


class FadeSampler:
    """Draws Rayleigh taps with deep fades, and gives each draw its likelihood ratio.

    A draw comes from the true density p with probability 0.2, so that no weight exceeds 5. Otherwise it comes
    from ``p·exp(-‖g_S‖²/s)·det(I + C_S/s)``, for a set S of one block's subcarriers and a depth s picked at random.
    The weight is p over the density of that whole mixture.

    Args:
        tap_powers: [taps].
        steering: [taps, fft_size], from `steering_matrix`.
        blocks: [blocks, K], each block's subcarriers.
        patterns: [sets, K], each subcarrier's weight in ``‖g_S‖²``, such as from `fade_patterns`.
        deepest: The least depth s: about the noise variance.
    """

    def __init__(
        self, tap_powers: np.ndarray, steering: np.ndarray, blocks: np.ndarray, patterns: np.ndarray, deepest: float
    ) -> None:
        self._amplitudes = np.sqrt(tap_powers)
        self._patterns = patterns.astype(float)
        steps = max(0, math.ceil(math.log(_SHALLOWEST / deepest, _DEPTH_STEP)))
        self._depths = _SHALLOWEST / _DEPTH_STEP ** np.arange(steps + 1)
        # [blocks, K, taps]: from white taps to the gains of each block.
        self._gains_of = (self._amplitudes[:, None] * steering).T[blocks]
        # In the basis of these singular vectors, a fade shrinks each coordinate of the white taps by itself.
        masked = self._gains_of[:, None] * np.sqrt(self._patterns[:, :, None])
        _, singular, self._basis = np.linalg.svd(masked, full_matrices=False)
        self._narrowing = 1 + singular[:, :, None] ** 2 / self._depths[:, None]  # [blocks, sets, depths, rank]

    def draw(self, rng: np.random.Generator, size: int, num_ant: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Taps [size, num_ant, taps], whose antennas fade together, and weights [size]."""
        white = white_noise(rng, size, num_ant, len(self._amplitudes))
        block, pattern, depth = (rng.integers(options, size=size) for options in self._narrowing.shape[:3])
        faded = rng.random(size) >= _TRUE_FRACTION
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
        return _TRUE_FRACTION + (1 - _TRUE_FRACTION) * np.asarray(tilted) / len(self._depths)


class IndependentFadeSampler(FadeSampler):
    """The same where each of ``num_res`` REs has its own gain. One of the ``blocks`` [blocks, K] fades in each draw."""

    def __init__(self, num_res: int, blocks: np.ndarray, patterns: np.ndarray, deepest: float) -> None:
        width = blocks.shape[1]
        super().__init__(np.ones(width), np.eye(width), np.arange(width)[None], patterns, deepest)
        self._num_res, self._blocks = num_res, blocks

    def draw(self, rng: np.random.Generator, size: int, num_ant: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Gains [size, num_ant, num_res], and weights [size]."""
        gains, chosen = white_noise(rng, size, num_ant, self._num_res), rng.choice(self._blocks, size)
        np.put_along_axis(gains, chosen[:, None], super().draw(rng, size, num_ant)[0], axis=2)
        by_block = gains[..., self._blocks].swapaxes(1, 2).reshape(-1, num_ant, self._blocks.shape[1])
        return gains, 1 / self._density_ratio(by_block).reshape(size, -1).mean(axis=1)
