"""A user's factory as a plugin: its name, its keys, the digest of its code, and errors that name it."""

import hashlib
import importlib.util
import inspect
import json
import re
import sys
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Literal, TypeVar, get_origin

from pydantic import BeforeValidator

from .checks import InvalidValueError, Items, Real, Text, Whole, adapter_of, checked, flag, int_if_whole
from .spelling import Value, choice, plain_name, plain_value, suggestion, to_items
from .user_code import UserCode, is_user_file, pack, remember_source, unpack

F = TypeVar("F", bound=Callable)
# The parts that a plugin may be, each with the arguments that its factory gets first, by position.
ROLES = {
    "precoder": (),
    "channel": ("grid", "num_rx", "num_rx_ant"),
    "receiver": ("encoder",),
    "detector": (),
    "impairment": (),
    "measure": (),
    "code": ("k", "n"),
}
# The keys that list any number of plugins, with their roles. Any other role is the name of its key.
LISTS = {"impairments": "impairment", "measures": "measure"}
KEY_OF_ROLE = {role: role for role in ROLES} | {role: key for key, role in LISTS.items()}
# The package passes these arguments to a factory whose signature names them.
_SUPPLIED = ("num_tx", "num_tx_ant", "precision")
_MOST_FRAMES = 4
PASS_THE_PLUGIN = "If it is from a plugin, pass that file with --plugin, or import it before the run."


class PluginError(ValueError):
    """Raised when a user's own part, such as a detector or a channel, cannot be registered, built or run.

    The message names the plugin and says what was expected.

    Example:
        >>> from sionna_rsscma import register_receiver
        >>> register_receiver("sic")(lambda encoder: None)
        Traceback (most recent call last):
        sionna_rsscma._support.plugins.PluginError: The name of the receiver 'sic' ... is taken ...
    """

    # Keras would otherwise bury the message under the arguments of each layer that it passes.
    _keras_call_info_injected = True


@dataclass(frozen=True, eq=False)
class Plugin:
    """A user's factory. A plugin that a result folder only describes has no factory.

    Attributes:
        role: One of `ROLES`.
        origin: The name of the file that defines it.
        defaults: The default of each of its keys, which are called ``name.argument``.
        code: The factory. A worker holds its pickle, and unpickles it once the process is prepared for TensorFlow.
        digest: The digest of its code, once a run has taken it.
        users_differ, channel_profile, piece_size, at, oversampling: What its decorator has stated.
    """

    role: str
    name: str
    origin: str
    defaults: dict[str, Value]
    code: Callable | bytes | None = None
    digest: str = ""
    users_differ: bool = False
    channel_profile: Any = None
    piece_size: int | None = None
    at: str = ""
    oversampling: int = 1
    # Running a plugin may change its digest. This maps the digest after a run to the one before it.
    _after_runs: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, role: str, name: str, factory: Callable, **stated: Any) -> "Plugin":
        """Return the plugin of a factory, with what its decorator has stated."""
        module = sys.modules.get(getattr(getattr(factory, "func", factory), "__module__", ""))
        origin = Path(getattr(module, "__file__", None) or "your program").name
        plugin = cls(role, name, origin, {}, factory, **stated)
        try:
            signature = inspect.signature(factory)
            taken = signature.bind_partial(*ROLES[role]).arguments
        except (TypeError, ValueError):
            raise PluginError(
                f"The {plugin} must be a function or a class that takes ({', '.join(ROLES[role])}, ...), and returns "
                f"the {role}; got {factory!r}."
            ) from None
        for argument in signature.parameters.values():
            is_named = argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
            if is_named and argument.name not in (*taken, *_SUPPLIED):
                with suppress(ValueError):  # An argument whose default no config could hold is no key.
                    default = None if argument.default is argument.empty else _frozen(plain_value(argument.default))
                    plugin.defaults[f"{name}.{argument.name}"] = default
        remember_source(module)
        UserCode(factory)  # This remembers the other files that the factory uses.
        return plugin

    @property
    def factory(self) -> Callable:
        """The user's function or class."""
        assert self.code is not None
        if not isinstance(self.code, bytes):
            return self.code
        with self.wrap_errors("to load on a worker"):
            return unpack(self.code)

    def _argument(self, key: str) -> inspect.Parameter:
        return inspect.signature(self.factory).parameters[key.rpartition(".")[2]]

    def read(self, key: str, value: object) -> Value:
        """Return the value of one of its keys, as the type that the factory's annotation or default shows."""
        if value is None and self.defaults[key] is None:
            return None
        if self.code is None:
            return _frozen(value)
        return checked(key, value, adapter_of(_type_of(self._argument(key).annotation, self.defaults[key])))

    def __str__(self) -> str:
        return f"{self.role} {self.name!r} from {self.origin}"

    def redefines(self, other: "Plugin") -> bool:
        """Return whether this is the same definition as the other's, as when a notebook's cell is run twice."""
        mine, theirs = (
            [getattr(one.factory, name, None) for name in ("__module__", "__qualname__")] for one in (self, other)
        )
        return self.factory is other.factory or (mine == theirs and not (mine[1] or "<lambda>").endswith("<lambda>"))

    def with_digest(self) -> "Plugin":
        """Return a copy that holds the digest of the code as it is now."""
        digest = self._digest_now()
        return replace(self, digest=self._after_runs.get(digest, digest))

    def _digest_now(self) -> str:
        stated = ("-users-differ" if self.users_differ else "") + str(self.channel_profile or "")
        return UserCode(self.factory).digest + stated + (f"-{self.at}-{self.oversampling}" if self.at else "")

    def ignore_own_changes(self) -> None:
        """Call this after a run, so that the plugin's own counters and caches do not count as an edit."""
        if self.digest:
            self._after_runs.setdefault(self._digest_now(), self.digest)

    def build(self, leading: tuple, values: Mapping[str, Value], **supplied: object) -> Callable:
        """Call the factory with these values of its keys, and return the function or the model that it makes."""
        self.check_complete(values)
        named = list(inspect.signature(self.factory).parameters)[len(leading) :]
        arguments = {name: value for name, value in supplied.items() if name in named}
        arguments |= {self._argument(key).name: values[key] for key in self.defaults if key in values}
        with self.wrap_errors("in its factory"):
            made = self.factory(*leading, **arguments)
        if not callable(made) and self.role != "code":  # A code is several functions, which its wrapper checks.
            raise PluginError(f"The factory of the {self} must return the {self.role}, a callable; got {made!r}.")
        return made

    def check_runnable(self, on_workers: bool) -> None:
        """Raise `PluginError` if the plugin has no code, or if its code cannot be sent to the workers."""
        if self.code is None:
            raise PluginError(
                f"These results describe the {self} but do not hold its code. To run them again, import the plugin and "
                "pass their run.json as the config."
            )
        if on_workers:
            _ = self.packed

    def check_complete(self, values: Mapping[str, Value]) -> None:
        """Raise `PluginError` if an argument of the factory has neither a default nor a value."""
        for key in self.defaults:
            if (argument := self._argument(key)).default is argument.empty and key not in values:
                raise PluginError(f"The {self} has no default for {argument.name}. Set the key {key}.")

    @contextmanager
    def wrap_errors(self, doing: str) -> Iterator[None]:
        """Within this context, turn any error into a `PluginError` that names the plugin."""
        try:
            yield
        except PluginError:
            raise
        except Exception as error:
            raise PluginError(f"The {self} failed {doing}: {_error_summary(error)}") from error

    def to_dict(self) -> dict[str, object]:
        """Return what a result folder stores about the plugin. That includes no code."""
        defaults = {key.rpartition(".")[2]: default for key, default in self.defaults.items()}
        stored = {"role": self.role, "name": self.name, "origin": self.origin, "digest": self.digest, "keys": defaults}
        return stored | {name: value for name in ("users_differ", "at") if (value := getattr(self, name))}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Plugin":
        """Build a plugin without a factory from the result of `to_dict`."""
        name = stored["name"]
        defaults = {f"{name}.{argument}": _frozen(default) for argument, default in stored["keys"].items()}
        stated = {one: stored[one] for one in ("users_differ", "at") if one in stored}
        return cls(stored["role"], name, stored["origin"], defaults, None, stored["digest"], **stated)

    @cached_property
    def packed(self) -> bytes:
        """The pickled factory with its code, for a process that does not have the file."""
        with self.wrap_errors("to be sent to the workers (create whatever cannot be pickled inside the factory)"):
            return self.code if isinstance(self.code, bytes) else pack(self.factory)

    def __reduce__(self) -> tuple:
        stated = (self.users_differ, self.channel_profile, self.piece_size, self.at, self.oversampling)
        return Plugin, (self.role, self.name, self.origin, self.defaults, self.packed, self.digest, *stated)


# The plugins that are registered, by name.
PLUGINS: dict[str, Plugin] = {}


def register(role: str, name: str, built_in: Collection[str], replace: bool, **stated: object) -> Callable[[F], F]:
    """Return a decorator that lists a user's factory under a name, which none of the ``built_in`` parts may have."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
        raise PluginError(
            f"The name of your {role} must start with a letter, followed by letters, digits, - or _, as in "
            f'@register_{role}("mine"); got {name!r}.'
        )

    def decorate(factory: F) -> F:
        plugin = Plugin.of(role, name, factory, **stated)
        if plain_name(name) in map(plain_name, built_in):
            raise PluginError(f"The name of the {plugin} is taken by the built-in {role}. Choose another name.")
        # A plugin's name is the prefix of its keys, so two plugins may not share one even in different roles.
        for old in [old for old in PLUGINS.values() if plain_name(old.name) == plain_name(name)]:
            if old.role != role or not (replace or plugin.redefines(old)):
                advice = ", or pass replace=True" if old.role == role else ""
                raise PluginError(f"The name of the {plugin} is taken by the {old}. Choose another name{advice}.")
            del PLUGINS[old.name]
        PLUGINS[name] = plugin
        return factory

    return decorate


def find_plugin(role: str, value: object, built_in: Collection[str], known: Mapping[str, Plugin]) -> Plugin | None:
    """Return the plugin that a name or a factory stands for. Return None for the name of a ``built_in`` part.

    If this role's factories get no arguments, ``value`` may also be the function that a factory would return.
    """
    own = {name: plugin for name, plugin in known.items() if plugin.role == role}
    if callable(value):
        is_factory = ROLES[role] or _needs_no_argument(value)
        name = getattr(value, "__name__", type(value).__name__)
        listed = next((plugin for plugin in own.values() if plugin.code is value), None)
        return listed or Plugin.of(role, name, value if is_factory else _Giving(value))
    try:
        return own.get(choice("it", value, [*own, *built_in]))
    except ValueError as error:
        problem = error if own or built_in else f"no {role} is called {value!r}."
        advice = f"Your own {role} needs register_{role}. {PASS_THE_PLUGIN}"
        raise InvalidValueError(KEY_OF_ROLE[role], f"{problem} {advice}") from None


def plugin_key(given: str, plugins: Iterable[Plugin]) -> tuple[Plugin, str]:
    """Return the plugin that has a key such as ``mine.damping``, and that key in its standard spelling."""
    keys = {plain_name(key): (plugin, key) for plugin in plugins for key in plugin.defaults}
    if plain_name(given) not in keys:
        hint = suggestion(given, (key for _, key in keys.values()))
        raise InvalidValueError(given, f"unknown key.{hint} {PASS_THE_PLUGIN}")
    return keys[plain_name(given)]


def _needs_no_argument(function: Callable) -> bool:
    """Return whether it is a class, or can be called without arguments. A Keras layer counts as needing some."""
    arguments = inspect.signature(function).parameters.values()
    return inspect.isclass(function) or all(argument.default is not argument.empty for argument in arguments)


class _Giving:
    """The factory of a function that is made already."""

    def __init__(self, function: Callable) -> None:
        self._function = function
        self.__module__ = function.__module__

    def __call__(self) -> Callable:
        return self._function


def _frozen(value: object) -> Value:
    """Return a value that JSON can hold, with tuples in place of lists, or raise `ValueError`."""
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    if value is not None and not isinstance(value, bool | int | float | str):
        raise ValueError(f"it must be a number, a boolean, text or a list of those; got {value!r}.")
    json.dumps(value, allow_nan=False)
    return value


def _guessed(value: object) -> Value:
    """Read a value whose type is not known. Text becomes the number, the boolean or the list that it spells."""
    if isinstance(value, str):
        if value.strip().startswith("["):
            return tuple(map(_guessed, to_items(value)))
        if value.strip().lower() in ("true", "false"):
            return flag("it", value.strip())
        with suppress(ValueError):
            return int_if_whole(value)
    return int_if_whole(value) if type(value) is float else _frozen(value)


_Guessed = Annotated[object, BeforeValidator(_guessed)]
_ANNOTATED = {bool: bool, int: Whole, float: Real, str: Text}
# Without an annotation, `k_factor=3` may well take 0.5.
_BY_DEFAULT = {**_ANNOTATED, int: Annotated[object, BeforeValidator(int_if_whole)], tuple: Items[_Guessed]}


def _type_of(annotation: object, default: Value) -> object:
    if get_origin(annotation) is Literal:
        return annotation
    by_default = _BY_DEFAULT.get(type(default), _Guessed)
    return next((own for kind, own in _ANNOTATED.items() if annotation in (kind, kind.__name__)), by_default)


def import_file(path: Path) -> ModuleType:
    """Run a plugin's file as a module. Like a script, it may import the files beside it."""
    if path.suffix != ".py" or not path.is_file():
        raise PluginError(f"The plugin {path} must be an existing Python file, ending in .py.")
    name = path.stem
    path = path.resolve()
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    # Another module may have the file's name, such as `select` or `signal`.
    found = importlib.util.find_spec(name) if name.isidentifier() and name != "__main__" else None
    if found is None or not found.origin or Path(found.origin).resolve() != path:
        name = f"plugin_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # This compiles the source, because Python's cached bytecode misses an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(f"The plugin {path.name} failed to import: {_error_summary(error)}") from error
    return module


def _error_summary(error: BaseException) -> str:
    """Return the error's message, with the lines of the user's code that led to it."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_user_file(frame.filename)]
    lines = "".join(traceback.format_list(frames[-_MOST_FRAMES:]))
    return f"{type(error).__name__}: {error}\n{lines}".rstrip()
