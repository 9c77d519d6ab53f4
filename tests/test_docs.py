"""The manual's examples run, and its reference tables match the code."""

import re
import shlex
import tomllib
from dataclasses import replace
from functools import reduce

import pytest

import sionna_rsscma as rs
from sionna_rsscma.eval import cli, commands
from sionna_rsscma.eval.columns import result_columns
from sionna_rsscma.eval.plot_spec import PlotSpec
from sionna_rsscma.eval.point import shown
from sionna_rsscma.eval.reader import load_config
from sionna_rsscma.eval.settings import DEFAULTS
from tests.support import ROOT

PAGES = {path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, language)])


@pages_with("python")
def test_python_examples_run(page):
    namespace = {}
    exec("\n".join(blocks(page, "python")), namespace)
    assert "rs" in namespace or {"analysis", "results"} & namespace.keys()


@pages_with("toml")
def test_config_examples_are_valid(page):
    for block in blocks(page, "toml"):
        assert load_config(tomllib.loads(block)).points


@pytest.mark.parametrize("page", [page for page in PAGES if "sionna_rsscma.eval" in "".join(blocks(page, "sh"))])
def test_commands_run_their_first_point(page, monkeypatch):
    def first_point(source, settings, sweeps):
        config = load_config(source, [*settings, ("max_bits", 1)], sweeps)
        return replace(config, points=config.points[:1])

    monkeypatch.setattr(commands, "load_config", first_point)
    rs.Codebook.load("huawei").save("mine.mat")
    for arguments in re.findall(r"python -m sionna_rsscma\.eval(.*)", "".join(blocks(page, "sh"))):
        assert cli.main(shlex.split(arguments, comments=True)) == 0


def test_the_key_reference_has_every_key_with_its_default():
    keys, plot = PAGES["config.md"].split("## Keys")[1].split("## Plots")
    listed = dict(re.findall(r"^\| `(\w+)` \| `?(.*?)`? ?\|", keys, re.MULTILINE))
    assert listed == {key: "" if value is None or key == "ebno_db" else shown(value) for key, value in DEFAULTS.items()}
    assert all(f"`{key}`" in plot for key in PlotSpec.model_fields)


def test_the_column_reference_has_every_column():
    points = load_config({"coderate": 0.5, "method": "importance-sampling"}).points
    assert all(f"`{re.sub(r'[0-9]', '0', column)}`" in PAGES["results.md"] for column in result_columns(points))


def test_the_paper_map_names_what_exists():
    names = re.findall(r"`([\w.]+)`", PAGES["paper-map.md"].split("## Symbols")[1])
    assert all(reduce(getattr, name.split("."), rs) for name in names)


def test_every_layer_is_a_top_level_name():
    assert set(rs.layers.__all__) < set(rs.__all__)
