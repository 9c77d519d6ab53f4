"""The equations of expectation propagation (EP), for one stream on one resource. Both back ends use them.

A point x is the real vector (Re x, Im x). A stream sends a resource a Gaussian with a mean m and a covariance V. The
resource answers with the log-likelihood ``zᵀ·x - xᵀ·G·x/2``, in which the other streams are summed out.

A vector is a tuple of two values, and a matrix a tuple of four, row by row. The functions use arithmetic operators
alone. So a value may be an array, a tensor, or a vector of the CPU kernel. The exceptions are `at_least` and
`is_below`, for which each back end registers its own form.
"""

from functools import singledispatch
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.extending import overload, register_jitable

from .lanes import falls_short, maximum
from .runtime import INLINING

# An array, a tensor, or a value of the Numba type `Lanes`.
Value: TypeAlias = Any
Vector: TypeAlias = tuple[Value, Value]
Matrix: TypeAlias = tuple[Value, Value, Value, Value]
# A message (m, V), or a likelihood (z, G).
Gaussian: TypeAlias = tuple[Vector, Matrix]
# Rounding would swamp the noise at an SNR near 1/eps. So a resource's SNR is limited to this fraction of that.
SNR_LIMIT = 0.02
# This leaves a function as it is for Python, and lets a kernel call it too.
_also_in_kernels = register_jitable(**INLINING)


class Rule(NamedTuple):
    """One form of EP.

    Attributes:
        num_iter: The number of iterations.
        damping: The part of the old message that is kept.
        keeps_old: Keep the old message where the new one is not a Gaussian. Otherwise send the belief's own moments.
        roundness: 1 gives each message one variance, and 0 the full covariance of its real and imaginary parts.
        fraction: The power to which a resource's answer is raised in the belief that goes back to it.
        least_determinant: A division that widens a belief by more than this allows counts as failed.
    """

    num_iter: int
    damping: float
    keeps_old: bool
    roundness: float
    fraction: float
    least_determinant: float


@singledispatch
def at_least(value: Value, low: float) -> Value:
    """Return the larger of the two."""
    return np.maximum(value, low)


@singledispatch
def is_below(value: Value, limit: float) -> Value:
    """Return 0 where the value reaches the limit, and 1 elsewhere."""
    return np.where(value >= limit, 0.0, 1.0)


overload(at_least, INLINING)(lambda value, low: lambda value, low: maximum(value, low))
overload(is_below, INLINING)(lambda value, limit: lambda value, limit: falls_short(value, limit))


@_also_in_kernels
def product(a: Matrix, b: Matrix) -> Matrix:
    """Return ``a·b``."""
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@_also_in_kernels
def minus_product(c: Matrix, a: Matrix, b: Matrix) -> Matrix:
    """Return ``c - a·bᵀ``."""
    ab = product(a, (b[0], b[2], b[1], b[3]))
    return c[0] - ab[0], c[1] - ab[1], c[2] - ab[2], c[3] - ab[3]


@_also_in_kernels
def applied(a: Matrix, x: Vector) -> Vector:
    """Return ``a·x``."""
    return a[0] * x[0] + a[1] * x[1], a[2] * x[0] + a[3] * x[1]


@_also_in_kernels
def minus_applied(y: Vector, a: Matrix, x: Vector) -> Vector:
    """Return ``y - a·x``."""
    ax = applied(a, x)
    return y[0] - ax[0], y[1] - ax[1]


@_also_in_kernels
def inverse(a: Matrix, determinant: Value) -> Matrix:
    """Return the inverse of a matrix with this determinant."""
    scale = 1 / determinant
    negative = 0 - scale
    return a[3] * scale, a[1] * negative, a[2] * negative, a[0] * scale


@_also_in_kernels
def posterior(message: Gaussian, likelihood: Gaussian) -> Gaussian:
    """Return the LMMSE estimate of a stream: the covariance ``W = V·(I + G·V)⁻¹`` and the mean ``m + W·(z - G·m)``.

    This form needs no inverse of V, which is singular for a sure symbol, and for points that lie on a line.

    Example:
        >>> identity = (1.0, 0.0, 0.0, 1.0)
        >>> mean, covariance = posterior(((0.0, 0.0), identity), ((3.0, 1.0), identity))
        >>> np.array(mean).tolist(), np.array(covariance).tolist()
        ([1.5, 0.5], [0.5, 0.0, 0.0, 0.5])
    """
    (mean, covariance), (z, gram) = message, likelihood
    gv = product(gram, covariance)
    total = (gv[0] + 1, gv[1], gv[2], gv[3] + 1)
    weight = product(covariance, inverse(total, at_least(total[0] * total[3] - total[1] * total[2], 1.0)))
    step = applied(weight, minus_applied(z, gram, mean))
    return (mean[0] + step[0], mean[1] + step[1]), weight


@_also_in_kernels
def coefficients(likelihood: Gaussian) -> tuple[Value, ...]:
    """Return the factors of a log-likelihood for the five features of a point: a, b, a², a·b and b²."""
    z, gram = likelihood
    return z[0], z[1], gram[0] * -0.5, (gram[1] + gram[2]) * -0.5, gram[3] * -0.5


@_also_in_kernels
def belief(total: Value, sums: tuple[Value, ...], rule: Rule) -> Gaussian:
    """Return a belief's mean and covariance, from its total weight and its weighted sums of the five features."""
    scale = 1 / total
    a, b = sums[0] * scale, sums[1] * scale
    aa, ab, bb = sums[2] * scale - a * a, sums[3] * scale - a * b, sums[4] * scale - b * b
    # This moves the covariance toward a circular one with the same trace.
    shift, ab = (bb - aa) * (0.5 * rule.roundness), ab * (1 - rule.roundness)
    return (a, b), (aa + shift, ab, ab, bb - shift)


@_also_in_kernels
def between(first: Gaussian, second: Gaussian, part: Value) -> Gaussian:
    """Return the mean and the covariance that lie this part of the way from the first to the second."""
    (m, v), (n, w) = first, second
    return (
        (m[0] + (n[0] - m[0]) * part, m[1] + (n[1] - m[1]) * part),
        (
            v[0] + (w[0] - v[0]) * part,
            v[1] + (w[1] - v[1]) * part,
            v[2] + (w[2] - v[2]) * part,
            v[3] + (w[3] - v[3]) * part,
        ),
    )


@_also_in_kernels
def next_message(old: Gaussian, moments: Gaussian, likelihood: Gaussian, rule: Rule) -> Gaussian:
    """Divide the resource's answer out of a belief (μ, C), and damp the result.

    With ``B = I - f·C·G`` for the fraction f, the quotient has the covariance ``B⁻¹·C`` and the mean
    ``B⁻¹·(μ - f·C·z)``. It is a Gaussian only if both eigenvalues of B are positive.
    """
    (mean, c), (z, gram) = moments, likelihood
    fc = (c[0] * rule.fraction, c[1] * rule.fraction, c[2] * rule.fraction, c[3] * rule.fraction)
    fcg = product(fc, gram)
    b = (1 - fcg[0], 0 - fcg[1], 0 - fcg[2], 1 - fcg[3])
    determinant = b[0] * b[3] - b[1] * b[2]
    works = (1 - is_below(determinant, rule.least_determinant)) * (1 - is_below(b[0] + b[3], 0.0))
    # Where the division fails, the factor `works` makes the quotient zero, so that it cannot overflow.
    safe = (b[0] * works, b[1] * works, b[2] * works, b[3] * works)
    b_inverse = inverse(safe, at_least(determinant, rule.least_determinant))
    quotient = applied(b_inverse, minus_applied(mean, fc, z)), product(b_inverse, c)
    return between(old, between(old if rule.keeps_old else moments, quotient, works), 1 - rule.damping)
