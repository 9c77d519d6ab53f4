"""The error patterns of a block: the differences between what was sent and what may be decided instead."""

from typing import NamedTuple

import numpy as np

from ..codebook import Codebook
from ..codebook.differences import Differences
from ..constellation import qam_points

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
