"""Draws a codebook."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .codewords import MAX_COMBINATIONS, all_sums

_MARKERS = "os^Dv<>PX*hdp"
# Matplotlib's ten usual colours without their grey, which the sums have, and three more. The numbers of colours and of
# markers have no common factor, so 156 users differ in at least one of the two.
_COLOURS = (*(f"C{index}" for index in range(10) if index != 7), "black", "navy", "lime")


def _sums(points: np.ndarray) -> np.ndarray:
    """Return the sums of one point from each user [users, M]. If they are too many, return a sample of them."""
    num_users, size = points.shape
    if size**num_users <= MAX_COMBINATIONS:
        return all_sums(list(points))
    return np.take_along_axis(points, np.random.default_rng(0).integers(size, size=(num_users, 2**16)), 1).sum(axis=0)


def plot_resources(codewords: np.ndarray) -> Figure:
    """Draw the constellations of codewords [J, M, K], with a panel for each resource."""
    num_users, _, num_resources = codewords.shape
    rows = -(-num_resources // 5)
    columns = -(-num_resources // rows)
    across = min(num_users + 1, max(3, 2 * columns))
    size = (max(2.5 * columns, 3.6), 2.65 * rows + 0.4 + 0.22 * -(-(num_users + 1) // across))
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
    styles: list[dict] = [
        {
            "color": _COLOURS[user % len(_COLOURS)],
            "marker": _MARKERS[user % len(_MARKERS)],
            "linestyle": "",
            "markersize": 5,
        }
        for user in range(num_users)
    ]
    sum_style: dict = {"color": "0.65", "marker": ".", "linestyle": "", "markersize": 3}
    parts = np.stack([codewords.real, -codewords.real, codewords.imag, -codewords.imag])
    reach = 1.1 * max(parts.max(), parts.max(axis=2).sum(axis=1).max())
    for resource, panel in enumerate(axes.flat[:num_resources]):
        users = np.flatnonzero(codewords[:, :, resource].any(axis=1))
        sums = _sums(codewords[users, :, resource])
        panel.plot(sums.real, sums.imag, **sum_style, rasterized=len(sums) > 5000)
        for user in users:
            panel.plot(codewords[user, :, resource].real, codewords[user, :, resource].imag, **styles[user])
        panel.set(title=f"Resource {resource}", xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
    for panel in axes.flat[num_resources - columns : num_resources]:
        panel.set_xlabel("Real")
    for panel in axes[:, 0]:
        panel.set_ylabel("Imaginary")
    for panel in axes.flat[num_resources:]:
        panel.remove()
    handles = [Line2D([], [], label=f"user {user}", **style) for user, style in enumerate(styles)]
    handles.append(Line2D([], [], label="sums", **sum_style))
    figure.legend(handles=handles, loc="outside lower center", ncols=across, frameon=False)
    return figure
