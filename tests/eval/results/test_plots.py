"""Plots and exports tell the curves apart."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.io import loadmat

from sionna_rsscma.eval import Results, run
from sionna_rsscma.eval.cli.commands import _print_table
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.analysis import Prediction

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def made_up(keys):
    """Results in which row i has the BER 1/(i + 2)."""
    config = load_config({"method": "analysis", **keys})
    lists = [{"ber": [1 / (row + 2)] * 3, "se": [0] * 3, "by_user": [0] * 6} for row in range(len(config.points))]
    return Results(
        config,
        [(point, Prediction(0.1, 1.0, "rel_error", one)) for point, one in zip(config.points, lists, strict=True)],
        None,
    )


@pytest.mark.parametrize("sweep", [{"cfo": "0:0.1:0.01"}, {"seed": range(8), "cfo": "0:0.03:0.01"}])
def test_each_curve_has_its_own_style_and_legend_entry(sweep):
    results = made_up({"sweep": sweep})
    figure = results.plot()
    styles = {(line.get_color(), line.get_linestyle()) for line in figure.axes[0].lines}
    assert len(styles) == len(figure.legends[0].get_texts()) == len(results) // 7 > 10


LONG = ["a very long name " * 8, "b", "c"]
THREE, MANY = {"cfo": [0, 0.1, 0.2]}, {"seed": range(8), "cfo": "0:0.03:0.01"}


@pytest.mark.parametrize(
    ("sweep", "options", "is_inside"),
    [
        (THREE, {"style": "ieee", "y": ["ber", "ber_common"]}, True),
        (THREE, {"legend": "inside"}, True),
        (THREE, {"style": "ieee", "labels": LONG}, False),
        (THREE, {"labels": LONG, "math": True}, False),
        (MANY, {"style": "ieee"}, False),
        (MANY, {"legend": "lower left"}, False),
    ],
)
def test_a_legend_is_whole_and_leaves_the_curves_their_room(sweep, options, is_inside):
    figure = made_up({"sweep": sweep}).plot(**options)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    box = (axes.get_legend() if is_inside else figure.legends[0]).get_window_extent()
    assert (axes if is_inside else figure).bbox.count_contains(box.corners()) == 4
    assert not any(box.count_contains(axes.transData.transform(line.get_xydata())) for line in axes.lines)
    assert min(axes.bbox.size / figure.dpi) > 1.5
    assert figure.get_figwidth() == (3.5 if "style" in options else 4.6)


def test_a_named_corner_holds_the_legend_in_both_forms_of_the_figure(tmp_path):
    results = made_up({"sweep": THREE, "plot": {"legend": "upper left"}})
    [axes] = results.plot().axes
    left, top = axes.transAxes.inverted().transform(axes.get_legend().get_window_extent().corners()[1])
    assert left < 0.1 < 0.9 < top
    results.to_pgfplots(tmp_path)
    assert "panel0.north west" in (tmp_path / "figure.tex").read_text()


def test_a_character_comes_from_another_font_and_one_that_no_font_has_gives_a_warning(caplog):
    results = made_up({"sweep": THREE, "plot": {"style": "ieee"}})
    # The journal's font has no Georgian letters.
    results.plot(title="ბერ").draw_without_rendering()
    assert not caplog.records
    with pytest.warns(UserWarning, match="Glyph"):
        results.plot(title="\U0010fff0").draw_without_rendering()


def test_an_analysis_along_names_has_markers_since_it_has_no_line():
    [line] = made_up({"ebno_db": 10, "sweep": {"mapping": ["interleaved", "localized"]}}).plot().axes[0].lines
    assert (line.get_linestyle(), line.get_marker()) == ("None", "_")


def test_limits_serve_the_panels_and_leave_with_their_axis():
    plot = {"x": "cfo", "xlim": [0, 0.1], "ylim": [1e-3, 1], "panel": [{"y": "ber"}, {"y": "no", "ylim": [0, 2]}]}
    results = made_up({"sweep": {"cfo": [0, 0.1]}, "plot": plot})
    assert [axes.get_ylim() for axes in results.plot().axes] == [(1e-3, 1), (0, 2)]
    assert results.plot(x="ebno_db").axes[0].get_xlim()[1] > 40
    assert load_config("ber-vs-cfo", [("cfo", 0.05)]).plot.xlim is None
    with pytest.raises(ValueError, match="alpha"):
        results.to_pgfplots("tables", x="alpha")


def test_labels_in_any_script_stay_apart_in_plots_and_exports():
    labels = ["a-b", "a b", "A b", "联合", "串行", "Совместный"]
    results = made_up({"case": [{"label": label} for label in labels]})
    with warnings.catch_warnings(action="ignore"):  # This machine may have no Chinese font.
        assert legend_of(results) == labels
    with pytest.warns(UserWarning, match="figure.tex"):
        paths = results.to_pgfplots("new/tables")
        by_case = results.to_pgfplots("by-case", "case")[0]
    assert [path.stem for path in paths] == [
        "case-a-b",
        "case-a-b_2",
        "case-A-b_3",
        *(f"case-{name}" for name in labels[3:]),
    ]
    assert (
        np.concatenate([np.genfromtxt(path, names=True)["ber"] for path in paths]).tolist() == results["ber"].tolist()
    )
    cells = [line.split()[0] for line in by_case.read_text("utf-8").splitlines()[1:]]
    assert len(set(cells)) == len(labels)
    results.to_csv("other/new/results.csv")
    results.to_mat("third/results.mat")
    assert loadmat("third/results.mat")["case_label"][-1, 0].item() == labels[-1]


def legend_of(results, **options):
    figure = results.plot(**options)
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_legend_gives_the_spectral_efficiencies_where_they_differ():
    sizes = made_up({"codebook": "ofdma", "alpha": 0, "sweep": {"codebook_size": [4, 16]}})
    assert legend_of(sizes) == ["M = 4 (2 bit/RE)", "M = 16 (4 bit/RE)"]
    assert legend_of(sizes, y="no") == ["M = 4", "M = 16"]
    assert legend_of(made_up({"sweep": {"codebook": ["li2022", "huawei"]}})) == ["li2022", "huawei"]
    assert legend_of(made_up({"sweep": {"alpha": [0, 0.5]}})) == ["α = 0", "α = 0.5"]
    against_alpha = made_up({"ebno_db": 9, "sweep": {"codebook": ["ofdma", "li2022"], "alpha": [0, 0.5]}})
    assert legend_of(against_alpha) == ["ofdma (2 to 4 bit/RE)", "li2022 (3 to 5 bit/RE)"]


def test_a_panel_draws_each_user_and_another_may_have_the_snr_as_its_x():
    plot = {"panel": [{"y": "ber_user"}, {"y": "ber", "x": "snr_db"}]}
    keys = {"codebook": "noma", "alpha": 0, "channel": "awgn", "method": "analysis", "plot": plot}
    results = run({**keys, "sweep": {"ebno_db": [4, 8]}}, progress=False)
    users, overall = results.plot().axes
    assert [line.get_ydata().tolist() for line in users.lines] == [results[f"ber_user_{j}"].tolist() for j in (0, 1)]
    assert [line.get_xdata().tolist() for line in overall.lines] == [results["snr_db"].tolist()]
    assert legend_of(results) == ["user 0", "user 1", "all users"]


def test_split_gives_each_value_a_panel_and_the_legend_one_entry_for_all():
    sweep = {"cfo": [0, 0.1, 0.2], "mapping": ["interleaved", "localized"], "seed": [1, 2], "ebno_db": [5, 10]}
    results = made_up({"sweep": sweep, "plot": {"split": ["mapping", "cfo"]}})
    panels = results.plot().axes
    assert panels[4].get_subplotspec().get_geometry() == (2, 3, 4, 4)
    assert panels[4].get_title() == "mapping = localized, ε = 0.1"
    is_in_it = (results["cfo"] == 0.1) & (results["mapping"] == "localized")
    assert np.concatenate([line.get_ydata() for line in panels[4].lines]).tolist() == results["ber"][is_in_it].tolist()
    assert legend_of(results) == ["seed = 1", "seed = 2"]
    assert len(results.plot(split=[]).axes) == 1
    assert "no effect for alpha" in load_config({"plot": {"split": "alpha"}}).warnings[0]


def test_a_labelled_line_stays_with_its_column(tmp_path):
    lines = [{"y": 0.025, "label": "floor 5%"}, {"y": 0.3, "on": "ber_common"}]
    results = made_up({"sweep": {"ebno_db": [0, 10]}, "plot": {"y": ["ber", "ber_common"], "line": lines}})
    drawn = [axes.lines[-1].get_xydata().tolist() for axes in results.plot().axes]
    assert drawn == [[[0, height], [10, height]] for height in (0.025, 0.3)]
    assert legend_of(results) == ["this run", "floor 5%"]
    assert len(results.plot(y="ber_private").axes[0].lines) == 1
    results.to_pgfplots(tmp_path)
    assert all(part in (tmp_path / "figure.tex").read_text() for part in ("(10,0.025)", r"floor 5\%"))


@pytest.mark.parametrize(("high", "shown"), [(1.2e-5, " 20% "), (1.2e-3, " < 1.2e-03 ")])
def test_the_table_gives_a_very_wide_interval_by_its_upper_end(capsys, high, shown):
    results = made_up({"ebno_db": 0})
    results.rows[0] |= {"ber": 1e-5, "ber_low": 0.8e-5, "ber_high": high}
    _print_table(results)
    assert shown in capsys.readouterr().out
