"""Imports that wait until they are needed, so that ``--help`` and a config error come at once."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def lazy_names(package: str, homes: Mapping[str, str]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's ``__getattr__`` and ``__dir__``: each name loads from its relative module, as do submodules."""

    def get(name: str) -> Any:
        if name in homes:
            return getattr(import_module(homes[name], package), name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get, lambda: sorted({*vars(sys.modules[package]), *homes})


def after_import(name: str, action: Callable[[], None]) -> None:
    """Run the action once this module is imported, by whoever does that."""

    @contextmanager
    def acting() -> Iterator[None]:
        yield
        action()

    if name in sys.modules:
        action()
    else:
        around_import(name, acting)


def around_import(name: str, context: Callable[[], AbstractContextManager]) -> None:
    """Have this module's import run within a context."""
    sys.meta_path.insert(0, _Watcher(name, context))


@contextmanager
def deferred(names: Iterable[str]) -> Iterator[None]:
    """Within it, an import of one of these modules gives a stand-in, which imports the module on first use."""
    stand_ins = [_StandIn(name) for name in names if name not in sys.modules]
    sys.modules.update({module.__name__: module for module in stand_ins})
    try:
        yield
    finally:
        for module in stand_ins:
            _withdraw(module)


def _withdraw(module: ModuleType) -> None:
    if sys.modules.get(module.__name__) is module:
        del sys.modules[module.__name__]


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        # Tools that walk all modules ask each for its file.
        if name == "__file__":
            raise AttributeError(name)
        _withdraw(self)
        return getattr(import_module(self.__name__), name)


class _Watcher:
    def __init__(self, name: str, context: Callable[[], AbstractContextManager]) -> None:
        self._name, self._context = name, context

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != self._name:
            return None
        others = sys.meta_path[sys.meta_path.index(self) + 1 :]
        spec: Any = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is not None and hasattr(spec.loader, "exec_module"):
            execute = spec.loader.exec_module

            def execute_within(module: Any) -> None:
                with self._context() if module.__name__ == name else nullcontext():
                    execute(module)

            spec.loader.exec_module = execute_within
        return spec
