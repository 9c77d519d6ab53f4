"""Draws a frame."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

_MODES = {"no data": "0.9", "common only": "#E69F00", "private only": "#56B4E9", "joint": "#009E73"}


def plot_modes(modes: np.ndarray, title: str, axes: Axes | None) -> Axes:
    """Draw a grid [num_ofdm_symbols, fft_size] of indices into `_MODES`, with a colour for each mode."""
    axes = axes or plt.subplots(figsize=(7, 2.2), layout="constrained")[1]
    axes.imshow(modes, cmap=ListedColormap(list(_MODES.values())), vmin=0, vmax=3, aspect="auto", interpolation="none")
    axes.set(title=title, xlabel="Subcarrier", ylabel="OFDM symbol")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    shown = [Patch(color=colour, label=name) for mode, (name, colour) in enumerate(_MODES.items()) if mode in modes]
    axes.legend(handles=shown, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return axes
