"""``--inspect``: describes and draws a codebook or a channel file."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._support.messages import warn_user
from ..._support.spelling import plain_name
from ...codebook import Codebook
from ...system.channel.file import SUFFIXES, ImpulseResponses, read_channel_file
from ...system.channel.variables import is_usual_name
from ...system.settings import CHANNEL_FILE_KEYS, CODEBOOK_KEYS
from ..errors import ConfigError
from ..results.outputs import write_output
from ..settings import RunSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWS = 4096
_BINS = 100


def inspect(name: str, settings: list[tuple[str, str]], out: str | Path) -> None:
    """Print what a codebook or a channel file holds, and draw its constellations or its power delay profile."""
    options = {plain_name(key): value for key, value in settings}
    try:
        direction = RunSettings.checked("direction", options.pop("direction", None))
        found = _found(name, options)
    except (ValueError, OSError) as error:
        raise ConfigError(str(error)) from None
    folder, stem = Path(out).expanduser(), Path(name).stem
    if isinstance(found, ImpulseResponses):
        delays = _Delays(found)
        _show(delays.description(), "Delay profile", delays.plot(), folder / f"channel-{stem}.png")
        return
    if direction == "downlink" and found.downlink_caution:
        warn_user(found.downlink_caution)
    _show(_description(found, direction), "Constellations", found.plot(), folder / f"codebook-{stem}.png")


def _show(lines: Iterable[tuple[str, str]], what: str, figure: "Figure", picture: Path) -> None:
    from ..results.plots import file_content  # Matplotlib is slow to import.

    for title, text in lines:
        print(f"{title and title + ':':19}{text}", flush=True)
    write_output(picture, file_content(figure, "png"))
    print(f"{what + ':':19}{picture}")


def _found(name: str, options: dict[str, str]) -> Codebook | ImpulseResponses:
    """Return a channel if a key or the variable's name says that it is one, or if the file holds no codebook."""
    if options and options.keys() <= set(CHANNEL_FILE_KEYS[1:]):
        return read_channel_file(name, *map(options.get, CHANNEL_FILE_KEYS[1:]))
    if options or Path(name).suffix.lower() not in SUFFIXES or not Path(name).expanduser().is_file():
        return _named(name, options)
    try:
        channel: ImpulseResponses | ValueError = read_channel_file(name)
    except ValueError as error:
        channel = error
    if isinstance(channel, ImpulseResponses) and is_usual_name(channel.summary.read_variable):
        return channel
    try:
        return _named(name, options)
    except ValueError as error:
        if isinstance(channel, ValueError):
            raise ValueError(f"{channel}\n{error}") from None
        if not channel.gains.all():  # With zeros, it may be a faulty codebook.
            warn_user(f"It is shown as a channel, because it gives no codebook. {error}")
        return channel


class _Delays:
    """The energy and the delay of each path [links, paths], in at most `_MOST_DRAWS` draws from all over a file."""

    def __init__(self, content: ImpulseResponses) -> None:
        self.summary = summary = content.summary
        stride = -(-summary.num_draws // _MOST_DRAWS)
        gains, delays = content.gains[::stride], content.delays[::stride]
        self.unit = "samples" if summary.is_in_samples else "ns"
        if summary.is_response:
            # A Hann window on the subcarriers hides the sinc tails of paths between samples. The taps are cyclic.
            gains = gains / 2 + (np.roll(gains, 1, axis=4) + np.roll(gains, -1, axis=4)) / 4
            delays = (np.arange(summary.num_paths) + summary.num_paths // 8) % summary.num_paths
            delays -= summary.num_paths // 8
        energy = np.mean(np.abs(gains).astype(float) ** 2, axis=5)
        delays = np.broadcast_to(delays * (1.0 if summary.is_in_samples else 1e9), energy.shape)
        is_heard = energy.any(axis=4)
        self.delays, self.shares = delays[is_heard], energy[is_heard] / energy[is_heard].sum(axis=1, keepdims=True)

    def description(self) -> Iterator[tuple[str, str]]:
        """Yield the title and the text of each line."""
        summary = self.summary
        yield "Read", f'{summary.read_variable}, with the axes "{summary.read_layout}"'
        yield "Sizes", str(summary)
        scaled = ', so it has normalize_channel = "common" by default' if summary.needs_scaling else ""
        yield "Mean power", f"{10 * np.log10(summary.mean_power):.1f} dB{scaled}"
        mean = np.sum(self.shares * self.delays, axis=1, keepdims=True)
        variance = np.sum(self.shares * (self.delays - mean) ** 2, axis=1)
        # The window itself has a mean square delay of a third of a sample.
        low, median, high = np.sqrt(np.maximum(np.percentile(variance, [5, 50, 95]) - summary.is_response / 3, 0))
        yield "RMS delay spread", f"{median:.4g} {self.unit} in the median, and {low:.4g} to {high:.4g} in 90% of links"
        if not summary.is_response:
            delays = self.delays[self.shares > 0]
            yield "Delays", f"{delays.min():.4g} to {delays.max():.4g} {self.unit}"
        if warning := summary.silence_warning():
            yield "Silent links", warning

    def plot(self) -> "Figure":
        """Draw the mean power delay profile, in which each link counts the same."""
        from matplotlib.figure import Figure

        delays, shares = self.delays[self.shares > 0], self.shares[self.shares > 0] / len(self.shares)
        distinct, index = np.unique(delays, return_inverse=True)
        if len(distinct) > _BINS and not self.summary.is_in_samples:
            width = np.ptp(distinct) / _BINS
            distinct, index = np.unique(np.round(delays / width) * width, return_inverse=True)
        levels = 10 * np.log10(np.bincount(index, shares))
        bottom = max(levels.min() - 10, levels.max() - 60)
        figure = Figure(figsize=(6, 3.6), layout="constrained")
        axes = figure.subplots()
        axes.stem(distinct, levels, bottom=bottom, basefmt=" ", markerfmt=".")
        axes.set(xlabel=f"Delay ({self.unit})", ylabel="Share of the power (dB)", ylim=(bottom, levels.max() + 3))
        axes.grid(alpha=0.3)
        return figure


def _named(name: str, options: dict[str, str]) -> Codebook:
    """Return the codebook that a name and the keys of ``--set`` stand for."""
    if unknown := options.keys() - CODEBOOK_KEYS[1:]:
        raise ValueError(
            f"With --inspect, --set takes only direction, {', '.join(CODEBOOK_KEYS[1:])} for a codebook, or "
            f"{' and '.join(CHANNEL_FILE_KEYS[1:])} for a channel; got {min(unknown)}."
        )
    keys = {key: options[key] for key in CODEBOOK_KEYS[3:] if key in options}
    variable, layout = map(options.get, CODEBOOK_KEYS[1:3])
    source = Codebook.load(name, variable, layout, direction="uplink") if variable or layout else name
    return Codebook.of(source, "uplink", **keys)


def _description(codebook: Codebook, direction: str) -> Iterator[tuple[str, str]]:
    """Yield the title and the text of each line."""
    users, size, resources = codebook.codewords.shape
    yield "Read", codebook.source
    if codebook.designed_for:
        yield "Designed for", json.dumps(codebook.designed_for)
    yield "Sizes", f"J = {users} users, K = {resources} resources, M = {size} codewords"
    for resource, row in enumerate(codebook.factor_graph):
        yield "" if resource else "Factor graph", " ".join(map(str, row))
    yield "Energy by user", " ".join(f"{energy:.3f}" for energy in codebook.user_energy)
    distance = f"{codebook.distance.value:.4f}"
    if not codebook.distance.is_exact:
        distance = f"at most {distance} (an upper bound, because the exact search is out of reach)"
    aside = " (between the sums, which an uplink's fading separates)" if direction == "uplink" else ""
    yield "Minimum distance", distance + aside
    yield "Product distance", f"{codebook.min_product_distance:.4g} (the least between two codewords of one user)"
    yield "Diversity order", str(codebook.diversity)
    yield "PAPR", f"{codebook.papr_db:.2f} dB for the worst user, {codebook.superimposed_papr_db:.2f} dB for the sum"
