"""The action ``--inspect``, which describes and draws a codebook."""

import json
from collections.abc import Iterator
from pathlib import Path

from ..._support.spelling import choice, plain_name
from ..._support.user_warnings import warn_user
from ...system.codebook import Codebook
from ...system.codebook.families import FamilyKeys
from ...system.options import DIRECTIONS
from ..errors import ConfigError
from ..point.settings import CODEBOOK_KEYS
from ..results.outputs import write_output


def inspect_codebook(name: str, settings: list[tuple[str, str]], out: str | Path) -> None:
    """Print a codebook's sizes, its graph and its figures of merit, and draw its constellations."""
    from ..results.plots import file_content

    options = {plain_name(key): value for key, value in settings}
    try:
        direction = choice("direction", options.pop("direction", DIRECTIONS[0]), DIRECTIONS)
        codebook = _named(name, options)
    except (ValueError, OSError) as error:
        raise ConfigError(str(error)) from None
    if direction == "downlink" and codebook.downlink_caution:
        warn_user(codebook.downlink_caution)
    for title, text in _description(codebook, direction):
        print(f"{title and title + ':':19}{text}", flush=True)
    picture = Path(out).expanduser() / f"codebook-{Path(name).stem}.png"
    write_output(picture, file_content(codebook.plot(), "png"))
    print(f"Constellations:    {picture}")


def _named(name: str, options: dict[str, str]) -> Codebook:
    """Return the codebook that a name and the keys of ``--set`` stand for."""
    if unknown := options.keys() - CODEBOOK_KEYS[1:]:
        raise ValueError(
            f"With --inspect, --set takes only direction, {', '.join(CODEBOOK_KEYS[1:])}; got {min(unknown)}."
        )
    keys = {key.name: options[key.name] for key in FamilyKeys().keys if key.name in options}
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
