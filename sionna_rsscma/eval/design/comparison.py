"""The final simulation of the initial and the designed codebook on fresh draws, and the conclusion from it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...system.settings import CODEBOOK_KEYS
from ..config.config import Config
from ..config.reader import load_config
from ..methods.simulation.batches import GOAL_COLUMNS, goal_of
from ..point import CASE, Point
from ..results.table import Results

# These are values of the column `case`.
START = "start"
START_AT_BEST = "start, best share"
DESIGNED = "designed"
_REL_ERROR = 0.03


def link_keys(keys: Mapping[str, object]) -> dict[str, object]:
    """Return the keys without those that name a codebook. A `Codebook` holds the sizes and the users' powers itself."""
    return {name: value for name, value in keys.items() if name not in CODEBOOK_KEYS}


def comparison_config(config: Config, sides: dict[str, dict[str, object]], most_bits: int) -> Config:
    """Return the config with a case for each side, or with one for each side of each of its own cases.

    ``sides`` gives each side's own keys, which are its codebook and perhaps its power allocation.
    """
    cases = []
    for side, own in sides.items():
        for label, keys in (config.cases or {"": {}}).items():
            given: dict = config.defaults | config.fixed | keys
            effort = {"max_bits": min(given["max_bits"], most_bits), "rel_error": min(given["rel_error"], _REL_ERROR)}
            cases.append({"label": f"{label}: {side}" if label else side, **link_keys(keys), **effort, **own})
    # The design has given the warnings that the user's own keys deserve.
    return replace(load_config({**link_keys(config.fixed), CASE: cases, "sweep": config.sweep}), warnings=[])


class Gain(NamedTuple):
    """The start's error rate divided by the result's, with its 95% confidence interval.

    It is a geometric mean over the points.
    """

    ratio: float
    low: float
    high: float


def gain_of(before: np.ndarray, after: np.ndarray) -> Gain:
    """Return the gain, from each point's error rate and confidence interval, as [points, 3] for each side.

    A point at which one side made no error gives only bounds.
    """
    if not (known := (before[:, 0] > 0) & (after[:, 0] > 0)).any():
        with np.errstate(divide="ignore"):
            bounds = np.exp(np.log([before[:, 1] / after[:, 2], before[:, 2] / after[:, 1]]).mean(axis=1))
        return Gain(math.nan, *bounds.tolist())
    start, result = (np.log(np.maximum(side[known], 1e-300)) for side in (before, after))
    mean = np.mean(start[:, 0] - result[:, 0])
    down, up = (
        np.linalg.norm([start[:, 0] - start[:, ours], result[:, 0] - result[:, theirs]]) / known.sum()
        for ours, theirs in ((1, 2), (2, 1))
    )
    return Gain(*np.exp([mean, mean - down, mean + up]).tolist())


class Verdict(NamedTuple):
    """The side to use, the result's gain over the start, that gain in words, and any warnings about it."""

    side: str
    gain: Gain
    text: str
    warnings: list[str]


def judge(config: Config, sides: list[str], results: Results) -> Verdict:
    """Compare the result with the better form of the start, on the points that have private streams."""
    trained = [index for index, point in enumerate(config.points) if point.layout.num_private_blocks]
    points = [config.points[index] for index in trained]
    rates = {
        side: np.array([_rate(config.points[index], rows[index]) for index in trained])
        for side, rows in zip(sides, np.reshape(np.array(results.rows), (len(sides), -1)), strict=True)
    }
    starts = [side for side in sides if side != DESIGNED]
    start = min(starts, key=lambda side: np.log(rates[side][:, 2]).mean())
    if DESIGNED not in rates:
        text = "No training beat the start, so the result is the start itself. More seconds may find a gain."
        return Verdict(start, Gain(1.0, 1.0, 1.0), text, [text])
    gain = gain_of(rates[start], rates[DESIGNED])
    figure = f"at least {gain.low:.2f}×" if math.isnan(gain.ratio) else "{:.2f}× ({:.2f} to {:.2f})".format(*gain)
    against = "the start at its best power allocation" if start == START_AT_BEST else "the start"
    text = f"The gain over {against} is {figure}{', as a geometric mean over the points' if len(points) > 1 else ''}."
    if gain.high < 1:
        text += " The design is worse on fresh draws, so the result is the start itself."
        return Verdict(start, gain, text, [text])
    warnings = []
    if gain.low <= 1:
        text += " That is within the confidence interval, so the design may be no better. More seconds would tell."
        warnings.append(text)
    if losses := [str(points[index]) for index in np.flatnonzero(rates[DESIGNED][:, 1] > rates[start][:, 2])]:
        warnings.append(f"The design is worse than {against} at {'; and at '.join(losses)}.")
        text += f" {warnings[-1]}"
    return Verdict(DESIGNED, gain, text, warnings)


def _rate(point: Point, row: Mapping[str, float]) -> list[float]:
    column = GOAL_COLUMNS[goal_of(point)]
    return [row[column], row[f"{column}_low"], row[f"{column}_high"]]
