"""Importance sampling of the channels of several transmitters, which aims at the fades that hide an error pattern.

A pattern Δ [transmitters, K] reaches an antenna as ``u_k = Σ_t Δ_tk·g_tk``. It causes errors where u is small: because
one user's channel has faded, or because the channels of several users cancel.
"""

import math
from typing import NamedTuple

import numpy as np

from ...codebook import Codebook
from ...codebook.codewords import qam_points
from ...codebook.distance import Differences
from .deep_fades import TRUE_FRACTION, HiddenCommon, depths_down_to, fade_patterns, uneven_fade_patterns, white_noise
from .taps import TapProfile, steering_matrix

# Of each stream, only the shortest differences are tried.
_MOST_DIFFERENCES = 65


class Stream(NamedTuple):
    """One stream of a block: its transmitter, and its alphabet [M, K] at the receiver's mean amplitude."""

    transmitter: int
    alphabet: np.ndarray


def block_streams(
    codebook: Codebook, amplitudes: tuple[float, float], path_gains: np.ndarray
) -> tuple[list[Stream], list[Stream]]:
    """Return the common and the private streams of a block with these two amplitudes.

    ``path_gains`` holds the power gain of each transmitter: the only one of a downlink, or an uplink's users.
    """

    def streams(amplitude: float, alphabets: np.ndarray) -> list[Stream]:
        senders = np.arange(len(alphabets) if amplitude else 0) % len(path_gains)
        return [
            Stream(int(t), amplitude * path_gains[t] ** 0.5 * own) for t, own in zip(senders, alphabets, strict=False)
        ]

    common = np.eye(codebook.num_resources)[:, None] * qam_points(codebook.size)[:, None]
    return streams(amplitudes[0], common), streams(amplitudes[1], codebook.codewords)


def likeliest_patterns(
    streams: list[Stream], companions: list[Stream], shape: tuple[int, int], no: float, num_ant: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the error patterns [count, transmitters, K] that are likeliest in independent Rayleigh fading.

    In each, at least one of ``streams`` is wrong, and any of the ``companions`` may be wrong too. The second result is
    each pattern's score: how often it is possible, times the Chernoff bound ``Π_k (1 + ‖Δ_k‖²/(4·no))^(-num_ant)``. A
    further wrong stream lowers the score, so a beam search finds the best patterns.
    """
    patterns = np.zeros((1, *shape), complex)
    log_counts = np.zeros(1)

    def log_scores(energies: np.ndarray, log_counts: np.ndarray) -> np.ndarray:
        return log_counts - num_ant * np.log1p(energies / (4 * no)).sum(axis=-1)

    for number, (transmitter, alphabet) in enumerate([*streams, *companions]):
        vectors, counts, _ = (part[:_MOST_DIFFERENCES] for part in Differences.of(alphabet))
        powers = np.abs(patterns) ** 2
        others = powers.sum(axis=1) - powers[:, transmitter]
        energies = others[:, None] + np.abs(patterns[:, None, transmitter] + vectors) ** 2
        log_counts = log_counts[:, None] + np.log(counts)
        scores = log_scores(np.maximum(energies, 0), log_counts).ravel()
        # The best is the pattern without an error, which only ``streams`` may extend.
        best = np.argsort(-scores, kind="stable")[int(number == len(streams) - 1) : count + 1]
        parent, choice = np.divmod(best, len(vectors))
        patterns, log_counts = patterns[parent], log_counts[parent, choice]
        patterns[:, transmitter] += vectors[choice]
    scores = log_scores(np.sum(np.abs(patterns) ** 2, axis=1), log_counts)
    return _merged(patterns, np.exp(scores - scores.max()))


def _merged(patterns: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge the patterns that differ only by a phase on each resource, since the same fades cause them."""
    leading = np.take_along_axis(patterns, np.argmax(patterns != 0, axis=1)[:, None], axis=1)
    turned = (patterns * np.exp(-1j * np.angle(leading))).reshape(len(patterns), -1).view(float)
    keys = (turned / max(np.abs(turned).max(), 1e-300)).round(9) + 0.0
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return patterns[first], np.bincount(inverse.ravel(), scores)


_MOST_SHARED_PATTERNS = 64
# Deeper fades would be lost in the rounding of double precision.
_LEAST_DEPTH = 1e-12
_ENTRIES_AT_A_TIME = 2**18
_HIDDEN_FRACTION = 0.4


def error_fades(
    codebook: Codebook,
    modes: list[tuple[float, float]],
    path_gains: np.ndarray,
    num_ant: int,
    no: float,
    interference: float = 0.0,
    has_line_of_sight: bool = False,
    most_patterns: int = 2048,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the patterns [n, transmitters, K] for a `PatternSampler`, and the probability of each.

    They fall in equally likely groups. One has plain fades of a user's resources, at all depths. For each mode, which
    is a pair of a common and a private amplitude, the others have the likeliest errors of each of the two streams.

    Args:
        codebook: The `Codebook`.
        modes: The amplitudes of the kinds of block.
        path_gains: The power gain of each transmitter.
        num_ant: The number of receive antennas.
        no: The noise variance.
        interference: The mean power of any other disturbance.
        has_line_of_sight: Leave out the patterns of several transmitters, which the sampler then cannot weigh.
        most_patterns: The most patterns of each stream and mode.
    """
    shape = (len(path_gains), codebook.num_resources)
    level = max(no + interference, _LEAST_DEPTH)
    # Interference fades with the signal, so errors may need far deeper fades than its mean power suggests.
    depths = depths_down_to(max(no + interference / 30, _LEAST_DEPTH) / max(path_gains.max(), 1))
    plain = _plain_fades(codebook, len(path_gains))
    fades = (plain / np.sqrt(depths)[:, None, None, None]).reshape(-1, *shape)
    groups = [(fades, np.ones(len(fades)))]
    count = most_patterns if len(path_gains) > 1 else _MOST_SHARED_PATTERNS
    for amplitudes in modes:
        common, private = block_streams(codebook, amplitudes, path_gains)
        for streams, companions in ((common, []), (private, common)):
            if streams:
                patterns, scores = likeliest_patterns(streams, companions, shape, level, num_ant, count)
                is_kept = np.count_nonzero(patterns.any(axis=2), axis=1) <= (1 if has_line_of_sight else shape[0])
                groups.append((patterns[is_kept] / math.sqrt(4 * level), scores[is_kept]))
    groups = [(patterns, scores / scores.sum()) for patterns, scores in groups if scores.sum() > 0]
    patterns, probabilities = map(np.concatenate, zip(*groups, strict=True))
    return patterns, probabilities / len(groups)


def hidden_common_of(
    codebook: Codebook, modes: list[tuple[float, float]], path_gains: np.ndarray, num_ant: int, no: float
) -> HiddenCommon | None:
    """Return the last argument of a `PatternSampler` for SIC in Rayleigh fading, if the link can hide a common symbol.

    The arguments are those of `error_fades`.
    """
    joint = next(filter(all, modes), None)
    if joint is None or min(num_ant, len(path_gains)) == 1:
        return None
    return HiddenCommon(codebook, joint, path_gains, max(no, _LEAST_DEPTH))


def _plain_fades(codebook: Codebook, num_tx: int) -> np.ndarray:
    """Return patterns [n, transmitters, K] of the amplitude 1, in which some resources of one transmitter fade."""
    if num_tx == 1:
        return np.sqrt(np.vstack([fade_patterns(codebook), uneven_fade_patterns(codebook)]))[:, None] + 0j
    # A user may send on its own resources, and on the one that carries its common symbol.
    graph, single = codebook.factor_graph.T, np.eye(codebook.num_resources)
    senders = graph + np.eye(*graph.shape)
    rows = [*enumerate(graph), *((user, single[k]) for user, k in np.argwhere(senders))]
    return np.array([np.outer(np.eye(num_tx)[user], row) for user, row in rows], complex)


class PatternSampler:
    """Draws Gaussian channels with many fades of the given patterns, and weights each draw by its likelihood ratio.

    With probability 0.2, a draw comes from the true density p, so that no weight exceeds 5. Otherwise it comes from a
    density proportional to ``p·exp(-‖u‖²)``, for a random pattern in a random block. The weight is p divided by the
    density of that whole mixture.

    Args:
        profile: The taps of each transmitter and antenna.
        num_res: The number of subcarriers. For independent fading, it is the number of resource elements.
        blocks: Where each block lies among those, [blocks, K].
        patterns, probabilities: The result of `error_fades`.
        hidden: Further densities, which then take half of the tilted draws. They need a profile without a line of
            sight.
    """

    def __init__(
        self,
        profile: TapProfile,
        num_res: int,
        blocks: np.ndarray,
        patterns: np.ndarray,
        probabilities: np.ndarray,
        hidden: HiddenCommon | None = None,
    ) -> None:
        self._profile = profile
        self._hidden = hidden
        self._blocks = blocks
        self._patterns = patterns
        self._probabilities = probabilities
        self._num_taps = num_res if profile.is_memoryless else len(profile.powers)
        num_resources = blocks.shape[1]
        if profile.is_memoryless:
            correlations, self._shape_of = np.eye(num_resources)[None], np.zeros(len(blocks), int)
        else:
            # [blocks, taps, K]: from the taps to the gains of each block.
            self._steering = steering_matrix(np.array(profile.delays), num_res)[:, blocks].swapaxes(0, 1)
            self._to_taps = (self._steering.conj() * np.array(profile.powers)[:, None]).swapaxes(1, 2)
            _, first, shape_of = np.unique(blocks - blocks[:, :1], axis=0, return_index=True, return_inverse=True)
            correlations, self._shape_of = (self._to_taps[first] @ self._steering[first]).conj(), shape_of.ravel()
        # I plus the covariance of u, [shapes of a block, patterns, K, K].
        self._spread = np.eye(num_resources) + correlations[:, None] * (patterns.swapaxes(1, 2) @ patterns.conj())
        mean = math.sqrt(profile.line_of_sight) * patterns.sum(axis=1)[None, ..., None]
        of_mean = np.sum(mean.conj() * np.linalg.solve(self._spread, mean), axis=(2, 3)).real
        self._log_scales = np.linalg.slogdet(self._spread)[1] + of_mean

        # ‖u‖² is linear in the products of two transmitters' gains on one resource, of which few pairs occur.
        is_on = (patterns != 0).astype(float)
        is_pair = np.triu(np.einsum("pak,pbk->kab", is_on, is_on) > 0)
        self._pairs = resource, first, second = np.nonzero(is_pair)
        products = patterns[:, first, resource].conj() * patterns[:, second, resource] * (1 + (first != second))
        self._coefficients = np.ascontiguousarray(products).view(float).T

    def draw(self, rng: np.random.Generator, size: int, num_ant: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the taps [size, num_ant, transmitters, taps], and their weights [size].

        For independent fading, the taps are the gains of all resource elements. A line of sight is in the first tap.
        """
        profile, (num_tx, num_resources) = self._profile, self._patterns.shape[1:]
        taps = white_noise(rng, size, num_ant, num_tx, self._num_taps) * np.sqrt(profile.powers)
        phases = 2 * np.pi * rng.random((size, 1, num_tx))
        if profile.line_of_sight and num_ant > 1 and num_tx > 1:
            azimuths = 2 * np.pi * rng.random(phases.shape)
            phases = phases + np.pi * np.sin(azimuths) * np.arange(num_ant)[:, None]
        taps[..., 0] += math.sqrt(profile.line_of_sight) * np.exp(1j * phases)
        block = rng.integers(len(self._blocks), size=size)
        chosen = rng.choice(len(self._patterns), size, p=self._probabilities)
        pattern = self._patterns[chosen][:, None]
        own = self._blocks[block][:, None, None]
        gains = np.take_along_axis(taps, own, -1) if profile.is_memoryless else taps @ self._steering[block][:, None]

        # The tilted density is the taps' posterior, given that u plus unit noise was observed to be zero.
        observed = np.sum(pattern * gains, axis=2) + white_noise(rng, size, num_ant, num_resources)
        solved = np.linalg.solve(self._spread[self._shape_of[block], chosen], observed.swapaxes(1, 2)).swapaxes(1, 2)
        choice = rng.random((size, 1, 1, 1))
        pull = pattern.conj() * solved[:, :, None] * (choice >= TRUE_FRACTION)
        if self._hidden:
            pull = np.where(choice >= 1 - _HIDDEN_FRACTION, self._hidden.pull(rng, gains), pull)
        if profile.is_memoryless:
            np.put_along_axis(taps, own, gains - pull, -1)
        else:
            taps -= pull @ self._to_taps[block][:, None]
        step = max(1, _ENTRIES_AT_A_TIME // (len(self._blocks) * len(self._patterns)))
        return taps, np.concatenate([self._weights(taps[at : at + step]) for at in range(0, size, step)])

    def _weights(self, taps: np.ndarray) -> np.ndarray:
        is_memoryless = self._profile.is_memoryless
        gains = taps[..., self._blocks] if is_memoryless else np.tensordot(taps, self._steering, (3, 1))
        resource, first, second = self._pairs
        by_block = gains.transpose(0, 3, 1, 2, 4)
        products = np.sum(by_block[..., first, resource] * by_block[..., second, resource].conj(), axis=2)
        energies = np.ascontiguousarray(products).view(float).reshape(-1, len(self._coefficients)) @ self._coefficients
        offsets = taps.shape[1] * self._log_scales + np.log(np.maximum(self._probabilities, 1e-300))
        logs = (offsets[self._shape_of] - energies.reshape(len(taps), len(self._blocks), -1)).reshape(len(taps), -1)
        rest, log_ratio = 1 - TRUE_FRACTION, np.log(TRUE_FRACTION)
        if self._hidden:
            hidden = self._hidden.log_ratios(by_block).reshape(len(taps), -1)
            rest -= _HIDDEN_FRACTION
            log_ratio = np.logaddexp(log_ratio, math.log(_HIDDEN_FRACTION / hidden.shape[1]) + _log_sum(hidden))
        return np.exp(-np.logaddexp(log_ratio, math.log(rest / len(self._blocks)) + _log_sum(logs)))


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """Return ``log Σ exp(logs)`` for each row."""
    top = logs.max(axis=1)
    # Single precision is ample for the sum, and the floor keeps exp off its slow path for underflows.
    return top + np.log(np.exp(np.maximum((logs - top[:, None]).astype(np.float32), np.float32(-60))).sum(axis=1))
