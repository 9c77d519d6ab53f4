"""The tapped delay lines of 3GPP TR 38.901 at rest, without TensorFlow."""

import json
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from .profiles import TapProfile

TDL_MODELS = tuple(f"tdl-{letter}" for letter in "abcde")


@cache
def tdl_profile(name: str, delay_spread: float) -> TapProfile:
    """Return the taps of one of `TDL_MODELS`, for an RMS delay spread in samples.

    It reads the table that Sionna's own model reads. Importing that model would load TensorFlow.
    """
    path = distribution("sionna").locate_file(f"sionna/phy/channel/tr38901/models/{name.upper()}.json")
    table = json.loads(Path(str(path)).read_text("utf-8"))
    powers = 10 ** (np.array(table["powers"]) / 10)
    powers /= powers.sum()
    # A line of sight has the first row of the table.
    first = table["los"]
    delays = delay_spread * np.array(table["delays"][first:])
    return TapProfile(tuple(powers[first:].tolist()), tuple(delays.tolist()), line_of_sight=float(powers[:first].sum()))
