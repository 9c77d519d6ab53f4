"""A user's factory as a plugin: its keys, the digest of its code, and errors that name it."""

import hashlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from .keys import Key
from .plugin_arguments import argument_key, frozen
from .user_code import UserCode, is_user_file, pack, remember_source, unpack

# The package passes these arguments to a factory whose signature names them.
SUPPLIED = ("num_tx", "precision")
# The package passes this one too. It also stays a key, which it was before links had several transmit antennas.
_SUPPLIED_KEY = "num_tx_ant"
_MOST_FRAMES = 4


class PluginError(ValueError):
    """Raised when a user's detector, receiver, channel or precoder cannot be registered, built or run.

    The message names the plugin and says what was expected.

    Example:
        >>> from sionna_rsscma import register_receiver
        >>> register_receiver("sic")(lambda encoder: None)
        Traceback (most recent call last):
        sionna_rsscma._support.plugins.PluginError: The name of the receiver 'sic' ... is taken ...
    """

    # Keras would otherwise bury the message under the arguments of each layer that it passes.
    _keras_call_info_injected = True


@dataclass(frozen=True)
class Plugin:
    """A user's factory, with the keys of its arguments. A plugin that a result folder only describes has no factory."""

    role: str
    name: str
    origin: str
    keys: dict[str, Key]
    # The factory. A worker holds its pickle instead, and unpickles it once the process is prepared for TensorFlow.
    code: Callable | bytes | None = None
    digest: str = ""
    # What a channel has said about its users and its draws: see `register_channel`.
    users_differ: bool = False
    channel_profile: Any = None
    # Running a plugin may change its digest. This maps the digest after a run to the one before it.
    _after_runs: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, role: str, name: str, factory: Callable, leading: tuple[str, ...], **stated: Any) -> "Plugin":
        """Return the plugin of a factory whose first arguments are ``leading``, with what its decorator has stated."""
        module = sys.modules.get(getattr(getattr(factory, "func", factory), "__module__", ""))
        origin = Path(getattr(module, "__file__", None) or "your program").name
        plugin = cls(role, name, origin, {}, factory, **stated)
        try:
            signature = inspect.signature(factory)
            taken = signature.bind_partial(*leading).arguments
        except (TypeError, ValueError):
            raise PluginError(
                f"The {plugin} must be a function or a class that takes ({', '.join(leading)}, ...), and returns the "
                f"{role}; got {factory!r}."
            ) from None
        for argument in signature.parameters.values():
            if argument.name not in (*taken, *SUPPLIED) and (key := argument_key(role, name, argument)):
                plugin.keys[argument.name] = key
        remember_source(module)
        UserCode(factory)  # This remembers the other files that the factory uses.
        return plugin

    @property
    def factory(self) -> Any:
        """The user's function or class."""
        if not isinstance(self.code, bytes):
            return self.code
        with self.wrap_errors("to load on a worker"):
            return unpack(self.code)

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
        return UserCode(self.factory).digest + stated

    def ignore_own_changes(self) -> None:
        """Call this after a run, so that the plugin's own counters and caches do not count as an edit."""
        if self.digest:
            self._after_runs.setdefault(self._digest_now(), self.digest)

    def build(self, leading: tuple, chosen: Mapping[Key, object], **supplied: Any) -> Any:
        """Call the factory, and return the function or the model that it makes."""
        self.check_complete(chosen)
        named = list(inspect.signature(self.factory).parameters)[len(leading) :]
        arguments = {name: value for name, value in supplied.items() if name in named}
        arguments |= {name: chosen[key] for name, key in self.keys.items() if key in chosen}
        with self.wrap_errors("in its factory"):
            made = self.factory(*leading, **arguments)
        if not callable(made):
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

    def check_complete(self, chosen: Mapping[Key, object]) -> None:
        """Raise `PluginError` if an argument of the factory has neither a default nor a value."""
        arguments = inspect.signature(self.factory).parameters
        for name, key in self.keys.items():
            if arguments[name].default is inspect.Parameter.empty and key not in chosen and name != _SUPPLIED_KEY:
                raise PluginError(f"The {self} has no default for {name}. Set the key {key.name}.")

    @contextmanager
    def wrap_errors(self, doing: str) -> Iterator[None]:
        """Within this context, turn any error into a `PluginError` that names the plugin."""
        try:
            yield
        except PluginError:
            raise
        except Exception as error:
            raise PluginError(f"The {self} failed {doing}: {_error_summary(error)}") from error

    def to_dict(self) -> dict[str, Any]:
        """Return what a result folder stores about the plugin. That includes no code."""
        defaults = {name: key.default for name, key in self.keys.items()}
        stored = {"role": self.role, "name": self.name, "origin": self.origin, "digest": self.digest, "keys": defaults}
        return stored | ({"users_differ": True} if self.users_differ else {})

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Plugin":
        """Build a plugin without a factory from the result of `to_dict`."""
        role = stored["role"]
        name = stored["name"]
        keys = {
            argument: Key(frozen(default), frozen, "", name=f"{name}.{argument}", role=role)
            for argument, default in stored["keys"].items()
        }
        return cls(role, name, stored["origin"], keys, digest=stored["digest"], users_differ="users_differ" in stored)

    @cached_property
    def packed(self) -> bytes:
        """The pickled factory with its code, for a process that does not have the file."""
        with self.wrap_errors("to be sent to the workers (create whatever cannot be pickled inside the factory)"):
            return self.code if isinstance(self.code, bytes) else pack(self.factory)

    def __reduce__(self) -> tuple:
        stated = (self.users_differ, self.channel_profile)
        return Plugin, (self.role, self.name, self.origin, self.keys, self.packed, self.digest, *stated)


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
    spec: Any = importlib.util.spec_from_file_location(name, path)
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
