"""A program that follows the manual of 0.3.0 keeps working.

``interface-0.3.0.json`` has that release's public names with their arguments, those of their members that its manual
and its tutorials show, and its keys, columns, flags and configs.
"""

import inspect
import json
from importlib import import_module

import pytest

from sionna_rsscma.eval.config.catalog import Catalog
from sionna_rsscma.eval.config.columns import result_columns
from sionna_rsscma.eval.config.reader import load_config
from tests.support import DATA, command

RELEASE = json.loads((DATA / "pinned" / "interface-0.3.0.json").read_text())
DEFAULT_TO_NONE = ("backend", "power", "private_share", "interpolation", "normalize_channel")
DEFAULT_TO_NONE += ("joint_common", "joint_private", "single_layer")
# The changelog has the steps for these.
OTHER_DEFAULTS = ("doppler_ici", "users_differ")
# As arguments, None stood for these defaults. It still does.
EMPTY = ("user_gains_db", "user_powers_db", "tap_powers", "tap_delays", "tap_powers_db", "codebook_size", "user_degree")


def assert_takes(function, released):
    """Each released argument keeps its name, place and default, and a new one is optional."""
    now = inspect.signature(function).parameters
    for place, (name, kind, *default) in enumerate(released):
        assert now[name].kind.name == kind, name
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == name
        # None lets the layer choose its back end. test_default_backend.py holds that no program notices.
        # For the others, None stands for a default that depends on the link, as the changelog says.
        is_free = name in OTHER_DEFAULTS + EMPTY or (name in DEFAULT_TO_NONE and now[name].default is None)
        assert not default or is_free or [repr(now[name].default)] == default, name
    for name in now.keys() - {name for name, *_ in released}:
        assert now[name].default is not now[name].empty or now[name].kind.name.startswith("VAR"), name


@pytest.mark.parametrize("package", RELEASE["packages"])
def test_each_name_is_in_its_package(package):
    assert set(RELEASE["packages"][package]) <= set(import_module(package).__all__)


@pytest.mark.parametrize("name", RELEASE["names"])
def test_arguments_defaults_and_members(name):
    released = RELEASE["names"][name]
    package = next(package for package, names in RELEASE["packages"].items() if name in names)
    value = getattr(import_module(package), name)
    if released["arguments"]:
        assert_takes(value, released["arguments"])
    for member, arguments in released.get("members", {}).items():
        assert hasattr(value, member), member
        if arguments is not None:
            assert_takes(getattr(value, member), arguments)


def test_config_keys_and_their_defaults():
    defaults = json.loads(json.dumps(Catalog().defaults))
    changed = {"interpolation": None, "normalize_channel": None}
    assert {key: defaults[key] for key in RELEASE["keys"]} == RELEASE["keys"] | changed


def test_result_columns_keep_their_order():
    config = load_config({"coderate": 0.5, "method": "importance-sampling", "measures": "ser,rate,time"})
    assert [column for column in result_columns(config.points) if column in RELEASE["columns"]] == RELEASE["columns"]


def test_flags_and_shipped_configs():
    assert set(RELEASE["flags"]) <= set(command("--help").stdout.replace(",", " ").split())
    assert set(RELEASE["configs"]) <= set(command("--list").stdout.split())
