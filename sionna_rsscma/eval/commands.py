"""What the command line can do."""

import argparse
import hashlib
import sys
from pathlib import Path

from ..system.codebook import Codebook
from ..system.distance import SearchTooLargeError
from .api import run
from .config import Config
from .console import print_table
from .errors import ConfigError, FolderError
from .point import CODEBOOK_KEYS, shown
from .reader import load_config
from .settings import DEFAULTS, EFFORT_KEYS
from .sources import shipped_configs
from .store import check_folder

_DEFAULT_CONFIG = "quick-look"
_RESULTS = Path("results")


def evaluate(arguments: argparse.Namespace) -> None:
    """Run a config, and print its table."""
    source = arguments.config or ({} if arguments.set or arguments.sweep else shipped_configs()[_DEFAULT_CONFIG])
    config = load_config(source, arguments.set, arguments.sweep)
    folder = Path(arguments.out).expanduser() if arguments.out else _default_folder(config)
    print(f"{len(config.points)} point{'s' * (len(config.points) > 1)}, into {folder}", file=sys.stderr)
    print_table(run(config, folder, workers=arguments.workers, scheduler=arguments.scheduler))
    print(f"\nWrote {folder / 'results.csv'}, with run.json, ber.png and ber.pdf beside it.")


def _default_folder(config: Config) -> Path:
    """A folder named for the config and its fixed keys, which the same command finds again."""
    fixed = sorted((key, value) for key, value in config.fixed.items() if key not in EFFORT_KEYS)
    name = f"{config.name}-{hashlib.sha256(repr((fixed, sorted(config.swept_keys))).encode()).hexdigest()[:6]}"
    folder, number = _RESULTS / name, 1
    while True:
        try:
            check_folder(config, folder)
        except FolderError:
            number += 1
            folder = _RESULTS / f"{name}-{number}"
        else:
            return folder


def list_configs() -> None:
    """Print the shipped configs with their first comment, then the keys with their defaults."""
    print("Configs, which run by name from any folder:")
    for name, path in shipped_configs().items():
        print(f"  {name:26}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
    print("\nKeys, with their defaults:")
    unset = {"ebno_db": "10:40:5", "num_ofdm_symbols": "the fewest on which alpha is exact, up to 14"}
    for key, default in DEFAULTS.items():
        print(f"  {key:26}{unset.get(key, '' if default is None else shown(default))}")


def inspect_codebook(name: str, settings: list[tuple[str, str]], out: str | None) -> None:
    """Print what was read, and draw it."""
    from .plots import file_content

    options = {key.lower().replace("-", "_"): value for key, value in settings}
    if unknown := options.keys() - CODEBOOK_KEYS[1:]:
        raise ConfigError(f"--inspect takes --set for {' and '.join(CODEBOOK_KEYS[1:])} alone; got {min(unknown)}.")
    try:
        codebook = Codebook.load(name, *(options.get(key) for key in CODEBOOK_KEYS[1:]))
    except (ValueError, OSError) as error:
        raise ConfigError(str(error)) from None
    users, size, resources = codebook.codewords.shape
    print(f"Read:              {codebook.source}")
    print(f"Sizes:             J = {users} users, K = {resources} resources, M = {size} codewords")
    for resource, row in enumerate(codebook.factor_graph):
        print(f"{'Factor graph:' * (resource == 0):19}{' '.join(map(str, row))}")
    print(f"Energy by user:    {' '.join(f'{energy:.3f}' for energy in codebook.user_energy)}")
    try:
        print(f"Minimum distance:  {codebook.min_distance:.4f}")
    except SearchTooLargeError as error:
        print(error)
    picture = Path(out or _RESULTS).expanduser() / f"codebook-{Path(name).stem}.png"
    picture.parent.mkdir(parents=True, exist_ok=True)
    picture.write_bytes(file_content(codebook.plot(), "png"))
    print(f"Constellations:    {picture}")
