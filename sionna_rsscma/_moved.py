"""The modules that defined public names in an earlier release, and the modules that define those names now.

A module that has become a package, such as ``layers.channel``, offers its names itself and is not listed here.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "system.frame.constellation": "system.constellation",
    "system.fading": "system.channel.profiles",
    "system.layout": "system.frame.layout",
    "system.leakage": "system.channel.ici",
    "system.channel.leakage": "system.channel.ici",
    "system.splitting": "system.frame.modes",
    "layers.base": "layers.core.saving",
    "layers.cfo": "layers.channel.offset",
    "layers.cfo_estimation": "layers.estimation.cfo",
    "layers.effective": "layers.channel.effective",
    "layers.fading": "layers.channel",
    "layers.ldpc": "layers.coding.ldpc",
    "eval.process": "eval.execution.process",
}
_PREFIX = f"{__package__}."


class _OldPaths:
    """An import hook that gives the new module for the import of an old path."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_PREFIX + MOVED[module.__name__.removeprefix(_PREFIX)])


def keep_old_paths() -> None:
    """Make the old paths importable. They take precedence over any file that an upgrade has left behind."""
    sys.meta_path.insert(0, _OldPaths())
