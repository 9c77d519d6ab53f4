"""Finds the user's code that a factory depends on, to take its digest and to copy it to workers."""

import contextlib
import dis
import hashlib
import importlib.util
import inspect
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

# These are libraries even when they run from a checkout.
_LIBRARIES = ("sionna_rsscma", "sionna", "tensorflow", "keras", "numpy")
# The objects of these modules hold the state of the process, and not settings.
_OPAQUE = ("tensorflow", "keras", "numba", "logging", "threading", "concurrent", "ipykernel", "sionna.phy.config")
_SOURCE = "__rsscma_source__"


@cache
def _library_folders() -> tuple[Path, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return (Path(__file__).resolve().parent.parent, *(Path(folder).resolve() for folder in folders))


@cache
def is_user_file(file: str) -> bool:
    """Return whether this source file belongs neither to this package, nor to Python, nor to an installed package."""
    return not file.startswith("<frozen") and not any(map(Path(file).resolve().is_relative_to, _library_folders()))


def remember_source(module: ModuleType | None) -> None:
    """Store the digest of a module's file as it was imported. The file may change while the old code still runs."""
    # The main program also holds the sweep, and an edit of that must keep the counts.
    if module is not None and module.__name__ != "__main__" and (file := getattr(module, "__file__", None)):
        setattr(module, _SOURCE, _file_digest(file))


def _file_digest(file: str) -> str:
    try:
        return hashlib.sha256(Path(file).read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    except OSError:
        return ""


class UserCode:
    """The functions, classes, modules and values that a factory refers to, directly or through each other.

    Attributes:
        digest: A digest of the user's files, code and values among them. A library's object counts only by its name.
        modules: The user's modules among them, by name.
    """

    def __init__(self, factory: Callable) -> None:
        self._home = (getattr(getattr(factory, "func", factory), "__module__", None) or "").partition(".")[0]
        self.modules: dict[str, ModuleType] = {}
        digest = hashlib.sha256()
        seen: dict[int, tuple[int, object]] = {}
        waiting: list[object] = [factory]
        while waiting:
            value = waiting.pop()
            if value is None or isinstance(value, bool | int | float | complex | str | bytes):
                digest.update(repr(value).encode(errors="replace") + b"\0")
            elif id(value) in seen:
                waiting.append(seen[id(value)][0])
            else:
                # Whether two equal tuples are one object depends on how the code was loaded.
                if not isinstance(value, tuple | frozenset | CodeType):
                    seen[id(value)] = len(seen), value
                contents = list(self._contents(value))
                waiting += [*contents, len(contents)]
        self.digest = digest.hexdigest()[:16]

    def _owns(self, name: str | None) -> bool:
        """Return whether the module with this name is the user's."""
        package = (name or "").partition(".")[0]
        module = sys.modules.get(name or "")
        if module is None or name == "__main__":
            return True
        file = getattr(module, "__file__", None)
        if package in _LIBRARIES or not file or not (package == self._home or is_user_file(file)):
            return False
        self.modules[module.__name__] = module
        return True

    def _source(self, name: str) -> str | None:
        if (module := self.modules.get(name)) is not None and not hasattr(module, _SOURCE):
            remember_source(module)
        return getattr(module, _SOURCE, None)

    def _contents(self, value: object) -> Iterator[object]:
        if isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=repr)
        elif isinstance(value, dict):
            yield from value.items()
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_names, value.co_varnames, value.co_consts, *_imported_files(value))
        elif isinstance(value, ModuleType):
            yield value.__name__
            if value.__name__ != "__main__" and self._owns(value.__name__):
                yield from (self._source(value.__name__), _members(value))
        elif isinstance(value, type | FunctionType):
            yield from (value.__qualname__, getattr(value, "__wrapped__", None))
            if not self._owns(value.__module__):
                yield value.__module__
            else:
                yield self._source(value.__module__)
                yield from (value.__bases__, _members(value)) if isinstance(value, type) else _function(value)
        else:
            yield type(value)
            yield from _state(value)


def _members(holder: object) -> dict[str, object]:
    return {name: item for name, item in vars(holder).items() if not name.startswith("__") or inspect.isfunction(item)}


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _codes(constant) if isinstance(constant, CodeType) else ()


def _function(function: FunctionType) -> Iterator[object]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            yield cell.cell_contents
    steps = (step for code in _codes(function.__code__) for step in dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval[:2] != "__"}
    yield {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}


def _imported_files(code: CodeType) -> Iterator[str]:
    """Yield the digest of each of the user's files that a function imports when it runs."""
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME" and step.argval.partition(".")[0] not in _LIBRARIES:
            with contextlib.suppress(ImportError, ValueError):
                spec = importlib.util.find_spec(step.argval)
                if spec and spec.has_location and is_user_file(str(spec.origin)):
                    yield _file_digest(str(spec.origin))


def _state(value: Any) -> Iterator[object]:
    if isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, property | cached_property):
        yield value.fget if isinstance(value, property) else value.func
    elif hasattr(value, "__wrapped__"):
        yield value.__wrapped__
    elif hasattr(value, "tobytes") and hasattr(value, "dtype"):
        yield from (value.shape, str(value.dtype))
        yield value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
    elif hasattr(value, "numpy") and hasattr(value, "dtype"):
        yield value.numpy()
    elif hasattr(value, "get_weights"):
        yield value.get_weights()
        with contextlib.suppress(NotImplementedError, TypeError, ValueError):
            yield value.get_config()
    elif hasattr(value, "__dict__") and not type(value).__module__.startswith(_OPAQUE):
        yield vars(value)
    elif " at 0x" not in repr(value):
        yield repr(value)


def pack(factory: Callable) -> bytes:
    """Pickle a factory together with the user's code. Objects of libraries are pickled by name only."""
    import cloudpickle  # It comes with Dask, which is optional.

    with contextlib.ExitStack() as stack:
        for name, module in UserCode(factory).modules.items():
            if name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(factory)


@lru_cache(maxsize=16)
def unpack(packed: bytes) -> Callable:
    """Return the factory from the result of `pack`. The bytes come from this run's own client."""
    return pickle.loads(packed)
