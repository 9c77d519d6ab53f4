"""Several runs as one, figures for a journal, the pgfplots figure, and the methods text."""

import re
import shutil
import subprocess
from itertools import product
from unittest.mock import patch

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

from sionna_rsscma import Codebook, register_detector, register_receiver
from sionna_rsscma.eval import ConfigError, Results, load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.config.plot_table import PlotSpec
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.results.description import describe
from sionna_rsscma.eval.results.looks import look_of, styles_of
from sionna_rsscma.eval.results.rows import Curve
from tests.support import ROOT, python

KEYS = {"method": "analysis", "alpha": 1, "channel": "rayleigh"}
AWKWARD = r"50% & $x_1$ #2 {a}~^\ é ε"


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    runs = {"a": ({}, [0, 10, 20]), "b": ({"cfo": 0.1}, [0, 20]), "c": ({"rel_error": 0.02}, [20, 30])}
    with patch.object(Results, "save_plots"):
        for name, (keys, levels) in runs.items():
            run(KEYS | keys | {"sweep": {"ebno_db": levels}}, root / name, progress=False)
    return [root / name for name in "abc"]


@pytest.fixture(scope="module")
def results(folders):
    return load(folders)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend_of(figure):
    [legend] = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    return legend


def entries(figure):
    return [text.get_text() for text in legend_of(figure).get_texts()]


def test_runs_are_named_by_what_differs_and_join_where_nothing_does(folders, results):
    assert [(curve.labels, curve.x) for curve in results.curves()] == [
        ({"cfo": 0}, [0, 10, 20, 30]),
        ({"cfo": 0.1}, [0, 20]),
    ]
    assert results.curves()[0].rows[2]["ber_high"] == load(folders[2])["ber_high"][0]
    assert entries(results.plot()) == ["ε = 0", "ε = 0.1"]


def test_runs_whose_files_alone_differ_are_named_by_their_folders(tmp_path, blank_plots):
    for name, level in (("li2022", 10), ("huawei", 20)):
        Codebook.load(name).save(tmp_path / "mine.npz")
        run(KEYS | {"codebook": tmp_path / "mine.npz", "sweep": {"ebno_db": [level]}}, tmp_path / name, progress=False)
    assert load([tmp_path / "li2022", tmp_path / "huawei"])["run"].tolist() == ["li2022", "huawei"]


def test_replotting_needs_no_tensorflow(folders, tmp_path):
    flags = ["--plot", *map(str, folders), "--set", "plot.style=ieee", "--target", "ber=0.01", "--out", str(tmp_path)]
    printed = python(
        f"import sys; sys.modules['tensorflow'] = None; from sionna_rsscma.eval.cli import main; print(main({flags}))"
    )
    assert printed.split()[-1] == "0"
    assert "union bound" in printed
    assert {"ber.pdf", "methods.txt", "targets.csv", "figure.tex"} <= {path.name for path in tmp_path.rglob("*")}
    assert re.search(rb"MediaBox \[ ?0 0 252 ", (tmp_path / "ber.pdf").read_bytes())


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--set", "cfo=0"], "cfo"),
        (["--set", "plot.stile=ieee"], "plot.stile"),
        (["--out"], "--out"),
    ],
)
def test_replotting_refuses_what_it_cannot_do(folders, capsys, more, message):
    assert main(["--plot", *map(str, folders), *more, *[str(folders[0])] * (more == ["--out"])]) == 2
    assert message in capsys.readouterr().err


def test_the_ieee_style_fills_a_column_with_8_pt_text_and_the_legend_inside(results):
    figure = results.plot(style="ieee")
    figure.draw_without_rendering()
    texts = [text for text in figure.findobj(Text) if text.get_text() and text.get_visible()]
    assert figure.get_figwidth() == 3.5
    assert {(text.get_fontsize(), text.get_fontname()) for text in texts} == {(8, "STIXGeneral")}
    assert not figure.legends


@pytest.mark.parametrize("options", [{"color": False}, {"style": "ieee"}])
@pytest.mark.parametrize(("methods", "first", "second"), list(product(([0], [1], [0, 1]), (1, 2, 7), (3, 12))))
def test_any_two_curves_differ_in_line_or_marker(options, methods, first, second):
    grid = product(methods, range(first), range(second))
    curves = [Curve({"method": method, "a": a, "b": b}, bool(method), [0, 1], []) for method, a, b in grid]
    styles = styles_of(curves, look_of(PlotSpec(**options)))
    assert len({(style.linestyle, style.marker) for style in styles}) == len(curves)
    assert ({style.color for style in styles} == {"#000000"}) == ("color" in options)


def test_users_set_the_texts_a_target_and_the_axes(results):
    figure, axes = plt.subplots(1, 2)
    labels = {"cfo=0": "none", "cfo": r"$\epsilon$", "ber": "BER"}
    assert results.plot(axes[1], labels=labels, xlabel="x", target=1e-2, math=True, legend="lower left") is figure
    assert entries(figure) == ["none", r"$\epsilon$ = 0.1"]
    assert all(text.get_parse_math() for text in legend_of(figure).get_texts())
    assert (axes[1].get_xlabel(), axes[1].get_ylabel(), axes[0].lines[:]) == ("x", "BER", [])
    assert list(axes[1].lines[-1].get_ydata()) == [1e-2] * 2
    assert not legend_of(results.plot(labels=["$", "_b"])).get_texts()[0].get_parse_math()
    assert not results.plot(legend=False).legends
    with pytest.warns(UserWarning, match="no effect for 'joint'.*'cfo=0.1'"):
        results.plot(labels={"joint": "J"})


def test_the_users_rcparams_count(results):
    own = {
        "font.size": 14,
        "font.family": "monospace",
        "lines.linewidth": 3,
        "axes.prop_cycle": mpl.cycler(color="rg"),
    }
    with mpl.rc_context(own):
        [axes] = results.plot().axes
    assert (axes.xaxis.label.get_fontsize(), axes.xaxis.label.get_fontname()) == (14, "DejaVu Sans Mono")
    assert (axes.lines[0].get_linewidth(), axes.lines[0].get_color()) == (3, "#ff0000")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colr": False}, "colr.*'color'"),
        ({"style": "nature"}, "'default' or 'ieee'"),
        ({"legend": "top"}, "upper right"),
        ({"width": 89e-3}, "plot.width"),
        ({"labels": ["one"]}, "ε = 0.1"),
        ({"labels": "one"}, "plot.labels"),
        ({"ax": [1, 2]}, "Axes"),
    ],
)
def test_a_wrong_option_gets_the_valid_ones(results, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        results.plot(**options)
    assert type(caught.value) is ValueError


def test_bad_math_is_refused_before_the_run():
    with pytest.raises(ConfigError, match="nonsense"):
        run(KEYS | {"plot": {"math": True, "title": r"$\nonsense$"}})


def test_a_list_of_equal_cfos_is_a_number_on_the_axis():
    results = run(KEYS | {"ebno_db": 10, "rel_error": 0.2, "sweep": {"cfo": [[0.1] * 6, [0] * 6]}}, progress=False)
    np.testing.assert_array_equal(results.plot().axes[0].lines[0].get_xdata(), [0, 0.1])


def has_latex():
    return (
        shutil.which("pdflatex") and not subprocess.run(["kpsewhich", "pgfplots.sty"], capture_output=True).returncode
    )


def test_names_formulas_and_a_limit_of_zero_give_a_figure_that_latex_compiles(tmp_path):
    results = run(KEYS | {"ebno_db": 10, "sweep": {"mapping": ["interleaved", "localized"]}}, progress=False)
    options = {"math": True, "title": r"$\mathbb{E}\ \text{at}\ x_ε$ in 5 µs", "ylim": [0, 1]}
    results.to_pgfplots(tmp_path, **options)
    source = (tmp_path / "figure.tex").read_text("ascii")
    assert r"in 5 $\mu$s" in source
    # The BER of QPSK in Rayleigh fading is 0.023 at 10 dB.
    assert "ymin=0.01, ymax=1" in source
    assert results.plot(**options).axes[0].get_ylim() == (0.01, 1)
    if has_latex():
        subprocess.run(["pdflatex", "-halt-on-error", "figure"], cwd=tmp_path, check=True, capture_output=True)


def test_split_panels_have_one_scale_in_latex_too(results, tmp_path):
    results.to_pgfplots(tmp_path, split="cfo")
    assert (tmp_path / "figure.tex").read_text().count(
        f"ymin={results['ber'].min():g}, ymax={results['ber'].max():g}"
    ) == 2


def test_a_users_usetex_does_not_reach_the_texts(results):
    with mpl.rc_context({"text.usetex": True}):
        figure = results.plot(title="α, 5%")
        figure.draw_without_rendering()
    assert not any(text.get_usetex() for text in figure.findobj(Text) if text.get_text())


def test_a_figure_that_would_fill_the_memory_is_refused(results):
    for size in ({"width": 100, "height": 100}, {"width": 100, "height": 17}):
        with pytest.raises(ValueError, match="limit of 1600 square inches"):
            results.plot(**size)


def test_the_pgfplots_figure_holds_the_numbers_and_escapes_the_texts(results, tmp_path):
    assert len(results.to_pgfplots(tmp_path, labels=[AWKWARD, "b"], title="_", target=0.01)) == 2
    source = (tmp_path / "figure.tex").read_text()
    assert source.isascii()
    assert r"50\% \& \$x\textunderscore{}1\$ \#2 \{a\}" in source
    assert all(f"({row['ebno_db']:g},{row['ber']:.6g})" in source for row in results)
    if not has_latex():
        return
    paper = r"\documentclass{article}\usepackage{pgfplots}\begin{document}\input{figure}more\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for name in ("figure", "paper"):
        subprocess.run(["pdflatex", "-halt-on-error", name], cwd=tmp_path, check=True, capture_output=True)


def test_the_methods_text_names_the_keys_that_had_an_effect(folders, results):
    text = " ".join(results.describe().split())
    assert all(part in text for part in ("0 or 0.1 subcarrier spacings", "N0 = 1/(η·Eb/N0)", "union bound", "NumPy"))
    assert not re.search("num_taps|num_iter|receiver +sic|max_bits|ldpc|TensorFlow", text)
    assert (folders[0] / "methods.txt").read_text("utf-8") == load(folders[0]).describe()


@pytest.mark.parametrize(
    ("keys", "parts"),
    [
        ({"codebook": "ofdma", "alpha": 0}, ["downlink of OFDMA over"]),
        (
            {"sweep": {"alpha": [0, 0.5]}},
            ["of SCMA and rate-splitting SCMA over", "sum-product rule and 10 iterations"],
        ),
        ({"codebook": "sdma", "num_tx_ant": 2, "csit_error": 0.2, "power": 0.3}, ["of RSMA over", "variance 0.2 on"]),
        ({"cfo": 0.1, "cfo_correction": "prefix"}, ["from the cyclic prefix"]),
        ({"cfo": 0.1, "leakage_iter": 1}, ["1 further pass."]),
        ({"channel": "tdl-a", "speed": 30, "user_powers_db": [0, 0, 0, 0, 0, 3]}, ["30 m/s", "0, 3] dB"]),
    ],
)
def test_the_methods_paragraph_names_the_scheme_and_its_impairments(keys, parts):
    assert [part for part in parts if part not in paragraph_of(keys)] == []


def paragraph_of(keys, **row):
    config = load_config(keys | {"ebno_db": 10})
    entries = [(point, {"stopped_by": "rel_error", **row}) for point in config.points]
    return " ".join(describe(config, entries, [{}]).split("\n\n")[0].split())


@pytest.mark.parametrize(
    ("keys", "said", "unsaid"),
    [
        ({"receiver": "mine"}, "All detection is done by the plugin receiver 'mine'", "MPA|SIC|separate"),
        ({"receiver": "mine", "alpha": 0}, "the plugin receiver 'mine'", "MPA|common|power fraction"),
        ({"sweep": {"receiver": ["sic", "mine"]}}, "the built-in receiver uses the message passing", "SIC or mine"),
        ({"sweep": {"detector": ["mpa", "own"]}}, "10 iterations; or the plugin detector 'own'", "py, with"),
        ({"alpha": 0, "stop_on": "common", "receiver": "joint"}, "interval of the BER", "common|joint"),
        ({"alpha": 1, "stop_on": "private"}, "common stream has 4-QAM", "private|codebook|detector"),
        ({"stop_on": "bler"}, "interval of the BER", "BLER"),
        ({"channel": "cdl-a", "speed": 3, "carrier_frequency": 28e9}, "carrier frequency is 28 GHz", "exponential"),
        ({"channel": "tdl-c", "delay_spread": 3e-7}, "300 ns. The subcarrier spacing is 15 kHz", "move"),
        ({"csi": "ls", "pilot_symbols": [0, 3]}, "4 OFDM symbols, with any pilots in the symbols [0, 3]", "knows"),
    ],
)
def test_the_methods_paragraph_says_only_what_ran(keys, said, unsaid):
    register_receiver("mine")(lambda encoder: None)
    register_detector("own")(lambda *_: None)
    assert said in (paragraph := paragraph_of(keys))
    assert not re.search(unsaid, paragraph)


def test_the_methods_text_has_the_versions_and_the_decoder_that_ran():
    assert "sionna-rsscma 0.1.0" in " ".join(load(ROOT / "tests/data/format-1/results").describe().split())
    text = paragraph_of({"alpha": 1, "coderate": 0.5, "ldpc_iter": 2, "max_bits": 1000}, ldpc_backend="numba")
    assert all(part in text for part in ("LDPC code of rate 0.5", "2 iterations of layered", "at most 1e3 information"))
