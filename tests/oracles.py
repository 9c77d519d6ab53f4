"""Plain, slow and independent versions of what the package computes. They share no code with it."""

from itertools import product
from math import comb

import numpy as np
from scipy.special import erfc, logsumexp


def bit_llrs(logits, reduce=logsumexp):
    """[..., M] log-probabilities as [..., log2 M] LLRs, most significant bit first."""
    size = logits.shape[-1]
    width = int(np.log2(size))
    ones = np.array([[int(bit) for bit in format(index, f"0{width}b")] for index in range(size)], bool).T
    return np.stack([reduce(logits[..., one], axis=-1) - reduce(logits[..., ~one], axis=-1) for one in ones], axis=-1)


def plain_mpa(codewords, y, h, no, num_iter, reduce=logsumexp):
    """The log-domain MPA in float64: LLRs [blocks, J, log2 M] for y and h [blocks, K]."""
    num_users, size, num_resources = codewords.shape
    users_on = [np.flatnonzero(codewords[:, :, k].any(axis=1)) for k in range(num_resources)]
    edges = [(k, j) for k in range(num_resources) for j in users_on[k]]

    def along(values, k, j):
        return values.reshape([len(values)] + [size if user == j else 1 for user in users_on[k]])

    tables = []
    for k, users in enumerate(users_on):
        points = sum(along(codewords[None, j, :, k], k, j) for j in users)
        shape = [-1] + [1] * len(users)
        tables.append(-(np.abs(y[:, k].reshape(shape) - h[:, k].reshape(shape) * points) ** 2) / no)
    nothing = np.zeros((len(y), size))
    to_resource = dict.fromkeys(edges, nothing)
    for _ in range(num_iter):
        to_user = {}
        for k, j in edges:
            total = tables[k] + sum(along(to_resource[k, other], k, other) for other in users_on[k] if other != j)
            axes = tuple(1 + slot for slot, other in enumerate(users_on[k]) if other != j)
            message = reduce(total, axis=axes) if axes else total
            to_user[k, j] = message - message.max(axis=1, keepdims=True)
        to_resource = {(k, j): sum((to_user[e] for e in edges if e[1] == j and e[0] != k), nothing) for k, j in edges}
    return bit_llrs(np.stack([sum(to_user[e] for e in edges if e[1] == j) for j in range(num_users)], axis=1), reduce)


def exhaustive_llrs(alphabets, y, h, no, reduce=logsumexp):
    """LLRs [blocks, variables, log2 M] by listing every sum of one row from each alphabet [M, K]."""
    size = len(alphabets[0])
    choices = np.array(list(product(range(size), repeat=len(alphabets))))
    points = sum(alphabet[choices[:, index]] for index, alphabet in enumerate(alphabets))
    metric = -np.sum(np.abs(y[:, None] - h[:, None] * points) ** 2, axis=-1) / no
    logits = [[reduce(metric[:, column == m], axis=1) for m in range(size)] for column in choices.T]
    return bit_llrs(np.moveaxis(logits, -1, 0), reduce)


def layered_bp(pcm, llrs, num_iter):
    """Posterior LLRs [codewords, n] after sum-product on one parity check after another. Positive means 1."""
    posteriors, checks = -np.array(llrs, float), [row.indices for row in pcm.tocsr()]
    messages = [np.zeros((len(llrs), len(bits))) for bits in checks]
    for _ in range(num_iter):
        for bits, message in zip(checks, messages, strict=True):
            arriving = posteriors[:, bits] - message
            others = np.where(np.eye(len(bits)), 1, np.tanh(arriving / 2)[:, None]).prod(axis=2)
            message[:] = 2 * np.arctanh(others.clip(-1 + 1e-15, 1 - 1e-15))
            posteriors[:, bits] = arriving + message
    return -posteriors


def dense_phi(cfo, size):
    dft = np.exp(-2j * np.pi * np.outer(range(size), range(size)) / size) / np.sqrt(size)
    return dft @ np.diag(np.exp(2j * np.pi * cfo * np.arange(size) / size)) @ dft.conj().T


def qpsk_rayleigh(ebno_db, num_ant=1):
    """QPSK with maximum-ratio combining of independent branches."""
    gamma = 10 ** (np.asarray(ebno_db) / 10)
    p = 0.5 / (1 + gamma + np.sqrt(gamma * (1 + gamma)))  # (1 - √(γ/(1+γ)))/2, without the cancellation
    return p**num_ant * sum(comb(num_ant - 1 + k, k) * (1 - p) ** k for k in range(num_ant))


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_codewords(rng, graph, size):
    """[J, M, K] on a factor graph [K, J]."""
    graph = np.asarray(graph)
    return complex_normal(rng, graph.shape[1], size, graph.shape[0]) * graph.T[:, None]


def random_graph(rng, num_resources, num_users, most_degree=4):
    """An irregular graph in which every user and every resource has an edge, and some edge is missing."""
    while True:
        graph = rng.random((num_resources, num_users)) < 0.45
        if (
            graph.any(axis=0).all()
            and graph.any(axis=1).all()
            and not graph.all()
            and graph.sum(1).max() <= most_degree
        ):
            return graph


def mean_leakage_matrix(cfo, sigma, size):
    """E|Φ|² under a CFO and a Wiener phase, by the double sum over a window's samples."""
    lag = np.subtract.outer(range(size), range(size))
    correlation = np.exp(2j * np.pi * cfo * lag / size - sigma**2 * abs(lag) / 2)
    powers = [np.mean(correlation * np.exp(-2j * np.pi * d * lag / size)).real for d in range(size)]
    return np.array(powers)[lag]


def bpsk_information(snr):
    """The mutual information of one of QPSK's bits in AWGN at this Es/N0, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    return 1 - weights @ np.logaddexp(0, -2 * snr - 2 * np.sqrt(snr) * nodes) / weights.sum() / np.log(2)


def exhaustive_uplink_llrs(alphabets, y, gains, no, priors=None, reduce=logsumexp):
    """Extrinsic LLRs [blocks, variables, log2 M] for y [blocks, antennas, K], with such gains for each alphabet."""
    size, width = len(alphabets[0]), int(np.log2(len(alphabets[0])))
    choices = np.array(list(product(range(size), repeat=len(alphabets))))
    points = sum(
        gain[:, None] * alphabet[column][:, None]
        for gain, alphabet, column in zip(gains, alphabets, choices.T, strict=True)
    )
    bits = (choices[..., None] >> np.arange(width)[::-1]) & 1
    priors = np.zeros((len(y), len(alphabets), width)) if priors is None else priors
    metric = -np.sum(np.abs(y[:, None] - points) ** 2, axis=(-1, -2)) / no + np.einsum("qvb,cvb->qc", priors, bits)
    logits = [[reduce(metric[:, column == m], axis=1) for m in range(size)] for column in choices.T]
    return bit_llrs(np.moveaxis(logits, -1, 0), reduce) - priors


def plain_ep(alphabets, y, gains, prior, num_iter, damping, circular):
    """Extrinsic logits [S, M] of one block with unit noise, by dense real matrices over the antennas.

    The shapes are alphabets [S, M, K], y [antennas, K], gains [S, antennas, K] and prior [S, M].
    """
    roundness, fraction, least = (1, 1, 1e-6) if circular else (0.005, 0.7, 0.03)
    edges = list(zip(*np.nonzero(np.any(alphabets, axis=1)), strict=True))
    points = {(s, k): np.stack([alphabets[s, :, k].real, alphabets[s, :, k].imag]) for s, k in edges}
    h = {(s, k): np.kron(gains[s, :, k, None].real, np.eye(2)) for s, k in edges}
    h = {(s, k): h[s, k] + np.kron(gains[s, :, k, None].imag, [[0, -1], [1, 0]]) for s, k in edges}

    def moments(edge, logits):
        weights = np.exp(logits - logsumexp(logits))
        covariance = np.cov(points[edge], aweights=weights, bias=True)
        return points[edge] @ weights, roundness * np.eye(2) * np.trace(covariance) / 2 + (1 - roundness) * covariance

    messages = {edge: moments(edge, prior[edge[0]]) for edge in edges}
    for _ in range(num_iter):
        answers, logits = {}, {}
        for s, k in edges:
            others = [edge for edge in edges if edge[1] == k and edge[0] != s]
            rest = y[:, k].copy().view(float) - sum(h[edge] @ messages[edge][0] for edge in others)
            noise = np.eye(len(rest)) / 2 + sum(h[edge] @ messages[edge][1] @ h[edge].T for edge in others)
            whitened = np.linalg.solve(noise, h[s, k]).T
            answers[s, k] = whitened @ rest, whitened @ h[s, k]
            errors = rest[:, None] - h[s, k] @ points[s, k]
            logits[s, k] = -np.sum(errors * np.linalg.solve(noise, errors), axis=0) / 2
        totals = np.array([sum(logits[edge] for edge in edges if edge[0] == s) for s in range(len(prior))])
        for edge in edges:
            mean, covariance = new = moments(edge, (totals + prior)[edge[0]] - (1 - fraction) * logits[edge])
            z, gram = answers[edge]
            divisor = np.eye(2) - fraction * covariance @ gram
            if np.linalg.det(divisor) >= least and np.trace(divisor) > 0:
                new = np.linalg.solve(divisor, mean - fraction * covariance @ z), np.linalg.solve(divisor, covariance)
            elif circular:
                new = messages[edge]
            messages[edge] = [damping * old + (1 - damping) * now for old, now in zip(messages[edge], new, strict=True)]
    return totals


def mean_q(distance, no, fading):
    """The probability that complex noise of variance ``no`` crosses a line at this distance, in AWGN or in fading."""
    snr = distance**2 / no
    return (1 - np.sqrt(snr / (1 + snr))) / 2 if fading else erfc(np.sqrt(snr)) / 2


def square_qam_ber(size, no, fading):
    """The exact BER of Gray-labelled square QAM (Cho and Yoon, 2002)."""
    side, step = round(size**0.5), np.sqrt(1.5 / (size - 1))
    terms = [
        (-1) ** (i * 2**k // side) * (2**k - int(i * 2**k / side + 0.5)) * mean_q((2 * i + 1) * step, no, fading)
        for k in range(side.bit_length() - 1)
        for i in range(side - side // 2 ** (k + 1))
    ]
    return 2 * sum(terms) / side / np.log2(side)


def noma_qpsk_bers(strong_power, noises, fading):
    """The BERs of two superimposed QPSK users under ML decisions, each with the noise of its own receiver."""
    a, b = np.sqrt(strong_power / 2), np.sqrt((1 - strong_power) / 2)
    first, second = (lambda distance, no=no: mean_q(distance, no, fading) for no in noises)
    crossings = second(a - b) - second(a + b) - second(2 * a - b) + second(2 * a + b)
    return (first(a + b) + first(a - b)) / 2, second(b) + crossings / 2
