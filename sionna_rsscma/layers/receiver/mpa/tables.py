"""The kernel's log-likelihoods: a table for each resource, with an axis for the common symbol and for each user."""

import math

import numpy as np

from ...core.lanes import WIDTH, Vector, inlined, load, load_run, store
from ...core.types import Cells
from .plan import Plan

_TO_BASE_2 = 1 / math.sqrt(math.log(2))


@inlined
def _pair(observed: np.ndarray, row: int, k: int, block: int) -> tuple[Vector, Vector]:
    """Load two consecutive rows, scaled so that their squares are base-2 logarithms."""
    stride = observed.shape[1] * observed.shape[2]
    start = row * stride + k * observed.shape[2] + block
    return load(observed, start) * _TO_BASE_2, load(observed, start + stride) * _TO_BASE_2


@inlined
def fill_table(cells: Cells, plan: Plan, k: int, block: int, arrays: tuple[np.ndarray, ...], points: tuple) -> None:
    """Fill the table of resource k with the log-likelihood of each common and private point, for one shared gain."""
    sums, common, observed = arrays[:3]
    cell = plan.tables[k, 0]
    stride = plan.tables[k, 3]
    size = len(points)
    (u_real, u_imag) = _pair(observed, 0, k, block)
    (a, b) = _pair(observed, 2, k, block)
    reals = sums[0, k, ::stride]
    imags = sums[1, k, ::stride]
    # The last user takes the same steps from each sum of the others.
    for m in range(size):
        store(cells[0], plan.workspace + m * WIDTH, a * (reals[m] - reals[0]))
        store(cells[1], plan.workspace + m * WIDTH, a * (imags[m] - imags[0]))
    x_real = load_run(cells[0], plan.workspace, points)
    x_imag = load_run(cells[1], plan.workspace, points)
    for c in range(common.shape[1]):
        rest_real = u_real - b * common[0, c]
        rest_imag = u_imag - b * common[1, c]
        for index in range(len(reals) // size):
            real = rest_real - a * reals[index * size] - x_real
            imag = rest_imag - a * imags[index * size] - x_imag
            store(cells[0], cell, 0 - real * real - imag * imag)
            cell += size * WIDTH


@inlined
def fill_per_stream_table(
    cells: Cells, plan: Plan, k: int, block: int, arrays: tuple[np.ndarray, ...], points: tuple
) -> None:
    """Fill the table of resource k for a gain on each stream and antenna.

    In the workspace, the two arrays of the cells hold real and imaginary parts.
    """
    slots, common, observed = arrays[:3]
    reals, imags = cells
    size = len(points)
    table = plan.tables[k, 0]
    degree = plan.tables[k, 4]
    faded = plan.workspace
    rest = plan.workspace + size * WIDTH
    for row in range(0, len(observed), 4 + 2 * (slots.shape[2] // size)):
        (u_real, u_imag) = _pair(observed, row, k, block)
        (g_real, g_imag) = _pair(observed, row + 2, k, block)
        count = common.shape[1]
        for c in range(count):
            store(reals, rest + c * WIDTH, u_real - (g_real * common[0, c] - g_imag * common[1, c]))
            store(imags, rest + c * WIDTH, u_imag - (g_real * common[1, c] + g_imag * common[0, c]))
        # Each error so far becomes one error for each point of the next user.
        for slot in range(degree):
            g_real, g_imag = _pair(observed, row + 4 + 2 * slot, k, block)
            for m in range(size):
                a = slots[0, k, slot * size + m]
                b = slots[1, k, slot * size + m]
                store(reals, faded + m * WIDTH, g_real * a - g_imag * b)
                store(imags, faded + m * WIDTH, g_real * b + g_imag * a)
            x_real = load_run(reals, faded, points)
            x_imag = load_run(imags, faded, points)
            for index in range(count - 1, -1, -1):
                real = load(reals, rest + index * WIDTH) - x_real
                imag = load(imags, rest + index * WIDTH) - x_imag
                place = index * size * WIDTH
                if slot + 1 < degree:
                    store(reals, rest + place, real)
                    store(imags, rest + place, imag)
                else:
                    log2 = 0 - real * real - imag * imag
                    store(reals, table + place, log2 + load_run(reals, table + place, points) if row else log2)
            count *= size
