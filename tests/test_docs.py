"""The manual's examples run, and its reference tables match the code."""

import json
import re
import runpy
import shlex
import shutil
import textwrap
import tomllib
from dataclasses import replace
from functools import reduce
from pathlib import Path

import pytest

import sionna_rsscma as rs
from sionna_rsscma.eval.cli import commands, main
from sionna_rsscma.eval.config.catalog import Catalog
from sionna_rsscma.eval.config.columns import result_columns
from sionna_rsscma.eval.config.plot_table import PlotSpec
from sionna_rsscma.eval.config.reader import load_config
from tests.support import ROOT, assert_close, long

PAGES = {path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
SLOW_PAGES = ("analysis.md", "receivers.md", "transport.md", "uplink.md", "waveforms.md", "plugins.md")


def blocks(page, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)^\1```", PAGES[page], re.DOTALL | re.MULTILINE)
    return [textwrap.dedent(block) for _, block in found]


def write_named_files(page):
    for name, content in re.findall(
        r"a file called `(.+?)`:\n\n```\w+\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE
    ):
        Path(name).write_text(content, "utf-8")


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", [long(page) if page in SLOW_PAGES else page for page in pages])


@pages_with("python")
def test_python_examples_run(page):
    namespace = {}
    exec("\n".join(blocks(page, "python")), namespace)
    assert "rs" in namespace or {"analysis", "results"} & namespace.keys()


@pages_with("toml")
def test_config_examples_are_valid(page):
    for block in blocks(page, "toml"):
        assert load_config(tomllib.loads(block)).points


@pytest.mark.parametrize("num_points", [0, long(1)])
@pytest.mark.parametrize("page", [page for page in PAGES if "sionna_rsscma.eval" in "".join(blocks(page, "sh"))])
def test_commands_are_valid_without_a_warning_and_run_their_first_points(page, num_points, monkeypatch):
    def first_points(source, settings, sweeps, family_for_sizes):
        assert not load_config(source, settings, sweeps).warnings
        config = load_config(source, [*settings, ("max_bits", 1)], sweeps)
        return replace(config, points=config.points[:num_points])

    monkeypatch.setattr(commands, "load_config", first_points)
    rs.Codebook.load("huawei").save("mine.mat")
    shutil.copytree(ROOT / "tutorials", "tutorials")
    write_named_files(page)
    for arguments in re.findall(r"python -m sionna_rsscma\.eval(.*)", "".join(blocks(page, "sh"))):
        assert main(shlex.split(arguments, comments=True)) == 0


def test_the_key_reference_is_that_of_the_declarations():
    assert Catalog().markdown() in PAGES["config.md"], "Run: python docs/refresh.py"
    assert all(f"`{key}`" in PAGES["plots.md"] for key in PlotSpec.model_fields)


def test_the_api_reference_is_that_of_the_docstrings():
    assert runpy.run_path(str(ROOT / "docs/refresh.py"))["api_page"]() == PAGES["api.md"], "Run: python docs/refresh.py"


@pytest.mark.parametrize("package", [rs, rs.system, rs.analysis, rs.eval])
def test_every_public_name_has_an_example_that_runs_as_a_test(package):
    assert [
        name for name in package.__all__ if callable(one := getattr(package, name)) and ">>>" not in one.__doc__
    ] == []


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if "$ python -m sionna_rsscma" in PAGES[page]])
def test_a_guide_works_with_nothing_but_its_text(page, monkeypatch):
    monkeypatch.setattr(commands, "start_quickly", lambda: None)
    write_named_files(page)
    for arguments in re.findall(r"\$ python -m sionna_rsscma\.eval(.*)", "".join(blocks(page, "console"))):
        assert main(shlex.split(arguments)) == 0


@pytest.mark.long
@pytest.mark.parametrize("row", re.findall(r"\| (\S+e-\d) \| `eval (.*?)` \|", PAGES["README.md"]))
def test_each_headline_ber_comes_from_its_command(row, monkeypatch):
    monkeypatch.setattr(commands, "start_quickly", lambda: None)
    assert main([*shlex.split(row[1]), "--out", "headline"]) == 0
    assert_close(rs.eval.load("headline").rows[0], float(row[0]), slack=0.03)


def test_the_stub_for_editors_is_current():
    refresh = runpy.run_path(str(ROOT / "docs/refresh.py"))
    assert refresh["keywords_stub"]() == refresh["KEYWORDS"].read_text("utf-8"), "Run: python docs/refresh.py"


def test_the_citation_has_this_version():
    assert f"\nversion: {rs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_column_reference_has_every_column():
    weighted = {"coderate": 0.5, "method": "importance-sampling", "measures": "ser,rate,papr,cfo,time"}
    sporadic = {"coderate": 0.5, "crc": "CRC6", "direction": "uplink", "activity": 0.5, "activity_detection": "blind"}
    for column in result_columns([*load_config(weighted).points, *load_config(sporadic).points]):
        name, is_an_end = re.subn(r"_(low|high)$", "", re.sub(r"[0-9]", "0", column))
        assert re.search(f"`{name}`[^|]*" + "±" * is_an_end, PAGES["result-files.md"]), column


def test_the_paper_map_names_what_exists():
    names = re.findall(r"`([\w.]+)`", PAGES["paper-map.md"].split("## Symbols")[1])
    assert all(reduce(getattr, name.split("."), rs) for name in names)


def test_every_layer_is_a_top_level_name():
    assert set(rs.layers.__all__) < set(rs.__all__)


def test_the_detector_of_tutorial_7_is_the_example():
    cells = json.loads((ROOT / "tutorials" / "7-your-own-detector.ipynb").read_text("utf-8"))["cells"]
    [code] = ["".join(cell["source"]) for cell in cells if "@rs.register_detector" in "".join(cell["source"])]
    assert code in (ROOT / "tutorials" / "lmmse_ic.py").read_text("utf-8")
