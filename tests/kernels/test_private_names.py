"""What the kernels use of Numba beyond its public interface. Raise its upper bound only when these pass."""

import tomllib
from importlib import import_module
from operator import attrgetter

import numba
import pytest
from packaging.requirements import Requirement

from tests.support import ROOT


@pytest.mark.parametrize(
    ("module", "name", "user"),
    [
        ("numba.core.registry", "cpu_target.target_context.codegen", "lanes.py"),
        *(
            ("numba.core.options", f"DefaultOptions.{option}", "runtime.py")
            for option in ("_nrt", "forceinline", "no_cpython_wrapper", "no_cfunc_wrapper")
        ),
        ("numba.core.caching", "FunctionCache.save_overload", "runtime.py"),
        ("numba.core.caching", "FunctionCache.cache_path", "runtime.py"),
        ("numba.core.serialize", "dumps", "runtime.py"),
    ],
)
def test_the_name_is_there(module, name, user):
    try:
        attrgetter(name)(import_module(module))
    except (ImportError, AttributeError):
        pytest.fail(f"{module}.{name} has gone. Adapt kernels/{user}, or lower the bound in pyproject.toml.")


def test_numba_names_the_processor_that_it_compiles_for():
    from numba.core.registry import cpu_target

    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    assert triple.count("-") >= 2, "Adapt kernels/lanes.py."
    assert all(feature[0] in "+-" for feature in features.split(",") if feature), "Adapt kernels/lanes.py."


def test_numba_keeps_its_cache_where_we_replace_it(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    dispatcher = numba.njit(cache=True)(test_numba_keeps_its_cache_where_we_replace_it)
    assert hasattr(getattr(dispatcher, "_cache", None), "_cache_file"), "Adapt kernels/runtime.py."


def test_numba_has_an_upper_bound():
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    [bounds] = [one.specifier for one in listed if one.name == "numba"]
    assert any(bound.operator == "<" for bound in bounds)
    assert numba.__version__ in bounds, f"Numba {numba.__version__} is outside {bounds}."
