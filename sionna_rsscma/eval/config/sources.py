"""Where a config comes from: a TOML file, a shipped config's name, or a run's ``run.json``."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..._support.files import read_text
from ..._support.spelling import Value, suggestion
from ..errors import ConfigError

FORMAT_VERSION = 4
# The defaults up to format 3 of the keys whose default has changed since.
EARLIER_DEFAULTS: dict[str, Value] = {
    "domain": "frequency",
    "interpolation": "linear",
    "normalize_channel": False,
    "num_neighbors": 64,
    "power": "mmf",
}
_MAX_BYTES = 64 * 2**20


class Document(NamedTuple):
    """The table of a config. A ``run.json`` also holds its codebooks, and describes its plugins and channel files."""

    table: Mapping[str, Any]
    path: Path | None = None
    codebooks: Sequence[dict[str, Any]] = ()
    plugins: Sequence[dict[str, Any]] = ()
    channel_files: Sequence[dict[str, Any]] = ()
    refinements: Sequence[dict[str, Any]] = ()

    def to_repeat(self) -> "Document":
        """Return the document as a new run needs it, which may differ from what an earlier release stored.

        It lacks the copies of the built-in codebooks that have been corrected since 0.3.0. It also lacks each plugin's
        key ``num_tx_ant``, because the link supplies that argument.
        """
        books = [book for book in self.codebooks if book.get("codebook") not in ("noma", "designed-joint")]
        table, plugins = self.table, []
        for plugin in self.plugins if isinstance(self.plugins, list) else ():
            # A damaged entry stays as it is, and the config's reader reports it.
            if isinstance(plugin, dict) and isinstance(keys := plugin.get("keys"), dict) and "num_tx_ant" in keys:
                table = _without(table, f"{plugin.get('name')}.num_tx_ant")
                plugin = plugin | {"keys": _without(keys, "num_tx_ant")}
            plugins.append(plugin)
        return self._replace(table=table, codebooks=books, plugins=plugins or self.plugins)


def _without(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Return a table without a key, which also goes from its sweep and from each of its cases."""
    kept = {name: value for name, value in table.items() if name != key}
    if isinstance(kept.get("sweep"), dict):
        kept["sweep"] = _without(kept["sweep"], key)
    if isinstance(kept.get("case"), list):
        kept["case"] = [_without(case, key) if isinstance(case, dict) else case for case in kept["case"]]
    return kept


def shipped_configs() -> dict[str, Path]:
    """Return the paths of the configs that come with the package, by name."""
    package = Path(__file__).parents[2]
    # A wheel has them inside the package, and a checkout beside it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(name: str | Path) -> Path:
    """Return the file at this path, or the shipped config with this name."""
    path = Path(name).expanduser()
    shipped = shipped_configs()
    if path.is_file():
        return path
    stem = str(name).lower().removesuffix(".toml").replace("_", "-")
    if stem in shipped:
        return shipped[stem]
    if (path / "run.json").is_file():
        raise ConfigError(f"{name} is a result folder. To repeat its run, name {path / 'run.json'}.")
    raise ConfigError(f"{name} is neither a file nor a shipped config; --list shows those.{suggestion(stem, shipped)}")


def read_document(path: Path) -> Document:
    """Read a TOML file or a ``run.json``."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise ValueError("it is larger than 64 MiB, too large for a config.")
        text = read_text(path)
        if not text.strip():
            raise ValueError("it is empty. Give it some keys, or run without a config.")
        return _from_run(json.loads(text), path) if path.suffix.lower() == ".json" else Document(_from_toml(text), path)
    except (ValueError, OSError, RecursionError) as error:
        raise ConfigError(f"{path}: {error}") from None


def check_format(stored: object) -> None:
    """Raise `ValueError` for data that this package did not write, or that a later release wrote."""
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise ValueError("it has no format_version, so sionna-rsscma did not write it.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"it has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade sionna-rsscma."
        )


def _from_run(run: Any, path: Path) -> Document:
    check_format(run)
    if not isinstance(run.get("config"), dict) or not isinstance(run.get("codebooks"), list):
        raise ValueError("it has no config and codebooks, so it is not a run.json.")
    table = run["config"]
    if run["format_version"] <= 3:
        # A run.json spells out the defaults. They must not pass for the user's choice, which would bring a fault back.
        table = {name: value for name, value in table.items() if (name, value) not in EARLIER_DEFAULTS.items()}
    return Document(table, path, run["codebooks"], *(run.get(name, ()) for name in Document._fields[3:]))


def _from_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.split("\n")
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1 if place else -1].strip()
        raise ValueError(f"{error}, in {line!r}.{_hint(line)}") from None


def _hint(line: str) -> str:
    if re.search(r'"[^"]*\\', line):
        quoted = line.replace('"', "'")
        return f" Between double quotes a backslash is an escape. Write {quoted} or use slashes."
    if re.search(r"\d,\d", line):
        return " Decimals take a point, not a decimal comma: 0.05."
    if re.search(r"\d:[-\d]", line):
        return " A range is { start = 0, stop = 40, step = 5 }, in the [sweep] table."
    if re.search("[“”‘’]", line):
        return ' Use straight quotes: "like this".'
    if re.search(r"=\s*\[?\s*[A-Za-z~/]", line):
        return ' Text needs quotes, and true and false are in lower case: channel = "tdl-c".'
    return ""
