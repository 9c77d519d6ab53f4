"""Plots and exports tell the curves apart."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.io import loadmat

from sionna_rsscma.eval import Results
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.analysis import Prediction

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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
    plt.close(figure)


def test_limits_serve_the_panels_and_leave_with_their_axis():
    plot = {"x": "cfo", "xlim": [0, 0.1], "ylim": [1e-3, 1], "panel": [{"y": "ber"}, {"y": "no", "ylim": [0, 2]}]}
    results = made_up({"sweep": {"cfo": [0, 0.1]}, "plot": plot})
    assert [axes.get_ylim() for axes in results.plot().axes] == [(1e-3, 1), (0, 2)]
    assert results.plot(x="ebno_db").axes[0].get_xlim()[1] > 40
    assert load_config("ber-vs-cfo", [("cfo", 0.05)]).plot.xlim is None
    with pytest.raises(ValueError, match="x must be a swept key"):
        results.to_pgfplots("tables", x="alpha")


def test_labels_in_any_script_stay_apart_in_plots_and_exports():
    labels = ["a-b", "a b", "A b", "联合", "串行", "Совместный"]
    results = made_up({"case": [{"label": label} for label in labels]})
    with warnings.catch_warnings(record=True, action="always") as caught:
        results.save_plots("new")
        texts = [text.get_text() for text in results.plot().legends[0].get_texts()]
    # Either a font has the characters, or one message of ours says so.
    assert all("No installed font" in str(warning.message) for warning in caught)
    assert texts == (labels if not caught else [*labels[:3], "<8054><5408>", "<4E32><884C>", labels[5]])
    paths = results.to_pgfplots("new/tables")
    assert [path.stem for path in paths] == [
        "case-a-b",
        "case-a-b_2",
        "case-A-b_3",
        *(f"case-{name}" for name in labels[3:]),
    ]
    assert (
        np.concatenate([np.genfromtxt(path, names=True)["ber"] for path in paths]).tolist() == results["ber"].tolist()
    )
    cells = [line.split()[0] for line in results.to_pgfplots("by-case", "case")[0].read_text("utf-8").splitlines()[1:]]
    assert len(set(cells)) == len(labels)
    results.to_csv("other/new/results.csv")
    results.to_mat("third/results.mat")
    assert loadmat("third/results.mat")["case_label"][-1, 0].item() == labels[-1]
