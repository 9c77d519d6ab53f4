"""The actions of the command line."""

import argparse
import hashlib
import json
import shlex
from pathlib import Path

from ..._support.plugins import PluginError, import_file
from ..._support.spelling import choice, plain_name
from ..._support.streams import say
from ...system.codebook import Codebook
from ...system.codebook.distance import SearchTooLargeError
from ...system.options import DIRECTIONS
from ..api import run
from ..config.catalog import Catalog
from ..config.config import Config
from ..config.help_text import plain_text
from ..config.reader import load_config
from ..config.sources import shipped_configs
from ..errors import ConfigError, OtherResultsError
from ..execution.signals import interruptible
from ..execution.start_up import start_quickly
from ..point.settings import CODEBOOK_KEYS
from ..results.folder import check_folder
from .table import print_table

_DEFAULT_CONFIG = "quick-look"
_RESULTS = Path("results")


def import_plugins(files: list[str]) -> None:
    """Import the files that ``--plugin`` names."""
    for file in files:
        import_file(Path(file).expanduser())
    if files and not any(part.plugin for parts in Catalog().parts.values() for part in parts.values()):
        raise PluginError(
            f'The plugin {", ".join(files)} registers nothing. Put @rs.register_receiver("name") or '
            '@rs.register_channel("name") on a factory, outside any `if __name__ == "__main__"`.'
        )


def _config(arguments: argparse.Namespace) -> Config:
    source = arguments.config or ({} if arguments.set or arguments.sweep else shipped_configs()[_DEFAULT_CONFIG])
    return interruptible(lambda: load_config(source, arguments.set, arguments.sweep))


def design(arguments: argparse.Namespace) -> None:
    """Design a codebook, and print its comparison with the start."""
    from ..design.design import DEFAULT_SECONDS, design_codebook
    from ..design.requirements import picture_paths

    seconds = DEFAULT_SECONDS if arguments.seconds is None else arguments.seconds
    file = arguments.design
    found = design_codebook(_config(arguments), seconds, file=file, overwrite=arguments.overwrite, out=arguments.out)
    print()
    print_table(found.results, by_user=True)
    power = f" --set power={found.private_share:g}" if found.private_share else ""
    print(f"\n{found.verdict}\nUse it with: --set {shlex.quote(f'codebook={file}')}{power}")
    print("Wrote {}, with {} and {} beside it.".format(file, *(path.name for path in picture_paths(Path(file)))))


def evaluate(arguments: argparse.Namespace) -> None:
    """Run a config, and print its table."""
    config = _config(arguments)
    if not config.plugins:  # A plugin's stages could not recover from a damaged program on disk.
        start_quickly()
    folder = Path(arguments.out).expanduser() if arguments.out else _default_folder(config)
    say(f"{len(config.points)} {'points' if len(config.points) > 1 else 'point'}, into {folder}")
    try:
        print_table(run(config, folder, workers=arguments.workers, scheduler=arguments.scheduler))
    except BaseException as error:
        if so_far := getattr(error, "results", None):
            print_table(so_far)
        raise
    print(f"\nWrote {folder / 'results.csv'}, with run.json, ber.png and ber.pdf beside it.")


def _default_folder(config: Config) -> Path:
    """Return a folder that is named for the config and its fixed keys, so that the same command finds it again."""
    fixed = sorted((key, value) for key, value in config.fixed.items() if not config.keys[key].effort)
    name = f"{config.name}-{hashlib.sha256(repr((fixed, sorted(config.swept_keys))).encode()).hexdigest()[:6]}"
    folder = _RESULTS / name
    number = 1
    while True:
        try:
            check_folder(config, folder)
        except OtherResultsError:
            number += 1
            folder = _RESULTS / f"{name}-{number}"
        else:
            return folder


def list_configs() -> None:
    """Print the shipped configs with their first comment, then the keys with their defaults."""
    print("Configs, which run by name from any folder:")
    for name, path in shipped_configs().items():
        print(f"  {name:26}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
    print(plain_text(Catalog()))


def inspect_codebook(name: str, settings: list[tuple[str, str]], out: str | None) -> None:
    """Print what was read from a codebook, and draw its constellations."""
    from ..results.plots import file_content

    options = {plain_name(key): value for key, value in settings}
    direction = options.pop("direction", "downlink")
    if unknown := options.keys() - CODEBOOK_KEYS[1:]:
        raise ConfigError(
            f"With --inspect, --set takes only direction, {' and '.join(CODEBOOK_KEYS[1:])}; got {min(unknown)}."
        )
    try:
        variable, layout = map(options.get, CODEBOOK_KEYS[1:])
        direction = choice("direction", direction, DIRECTIONS)
        codebook = Codebook.load(name, variable, layout, direction=direction)
    except (ValueError, OSError) as error:
        raise ConfigError(str(error)) from None
    users, size, resources = codebook.codewords.shape
    print(f"Read:              {codebook.source}")
    if codebook.designed_for:
        print(f"Designed for:      {json.dumps(codebook.designed_for)}")
    print(f"Sizes:             J = {users} users, K = {resources} resources, M = {size} codewords")
    for resource, row in enumerate(codebook.factor_graph):
        print(f"{'' if resource else 'Factor graph:':19}{' '.join(map(str, row))}")
    print(f"Energy by user:    {' '.join(f'{energy:.3f}' for energy in codebook.user_energy)}")
    try:
        aside = " (between the sums, which an uplink's fading separates)" if direction == "uplink" else ""
        print(f"Minimum distance:  {codebook.min_distance:.4f}{aside}")
    except SearchTooLargeError as error:
        print(error)
    picture = Path(out or _RESULTS).expanduser() / f"codebook-{Path(name).stem}.png"
    picture.parent.mkdir(parents=True, exist_ok=True)
    picture.write_bytes(file_content(codebook.plot(), "png"))
    print(f"Constellations:    {picture}")
