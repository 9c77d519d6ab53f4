"""The figure of the Eb/N0 that each curve needs for a target."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import erfcinv

from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

KEYS = {"method": "analysis", "alpha": 1, "channel": "awgn"}
SWEEP = {"cfo": [0, 0.05, 0.1], "ebno_db": [-8, -4, 0, 4, 8]}
REQUIRED = "required_ebno_db"


def qpsk_db(ber):
    return 20 * np.log10(erfcinv(2 * ber))


@pytest.fixture(scope="module")
def searched():
    return run(KEYS | {"target": {"ber": 1e-3}, "sweep": SWEEP}, progress=False)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(("target", "level"), [(None, 1e-3), (0.15, 0.15), ({"ber_common": 0.02}, 0.02)])
def test_the_bar_without_a_cfo_holds_the_closed_form_of_qpsk(searched, tmp_path, target, level):
    [axes] = searched.plot(y=REQUIRED, x="cfo", target=target).axes
    [line] = axes.lines
    bars = np.array(axes.collections[0].get_segments())[:, :, 1]
    assert line.get_xdata().tolist() == SWEEP["cfo"]
    assert bars[0, 0] < qpsk_db(level) < bars[0, 1] < bars[0, 0] + (0.2 if target is None else 2)
    assert axes.get_ylabel().endswith(f"{'common ' * isinstance(target, dict)}BER {level:g}")
    [path] = searched.to_pgfplots(tmp_path, y=REQUIRED, target=target)
    np.testing.assert_allclose(np.loadtxt(path, skiprows=1), np.c_[line.get_xydata(), bars])
    (low, high), y = bars[0], line.get_ydata()[0]
    assert f"(0,{y:.6g}) += (0,{high - y:.3g}) -= (0,{y - low:.3g})" in (tmp_path / "figure.tex").read_text()


def test_the_required_snr_of_qpsk_is_3_db_more(searched):
    ebno, snr = (searched.plot(y=y).axes[0].lines[0].get_ydata() for y in (REQUIRED, "required_snr_db"))
    np.testing.assert_allclose(snr - ebno, 10 * np.log10(2))


def test_a_curve_that_does_not_cross_is_a_gap_with_a_warning(searched):
    with pytest.warns(UserWarning, match=r"cfo = 0.05 \(stays above\)"):
        [line] = searched.plot(y=REQUIRED, target=1e-4).axes[0].lines
    assert np.isnan(line.get_ydata()).tolist() == [True, True, False]


def test_the_points_of_a_search_are_no_curves_along_another_key(searched):
    with pytest.warns(UserWarning, match=f"plot.y={REQUIRED}"):
        figure = searched.plot(x="cfo")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [f"{db} dB" for db in SWEEP["ebno_db"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": [REQUIRED, "ber"]}, "plot of its own"),
        ({"x": "ebno_db"}, "another swept key"),
        ({"x": "alpha"}, "x must be a swept key"),
        ({"target": {"bler": 0.1}}, "coderate"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused(searched, options, message):
    with pytest.raises(ValueError, match=message):
        searched.plot(**{"y": REQUIRED} | options)


def test_a_config_with_this_figure_searches_along_ebno_and_is_drawn_again(searched, tmp_path):
    keys = {"target": {"ber": 1e-3}, "sweep": SWEEP, "plot": {"y": REQUIRED, "x": "cfo"}}
    assert run(KEYS | keys, tmp_path, progress=False)["ebno_db"].tolist() == searched["ebno_db"].tolist()
    assert "$E_b/N_0$" in load(tmp_path).plot(y="ber").axes[0].get_xlabel()
    assert main(["--plot", str(tmp_path), "--target", "ber_common=0.02", "--set", "plot.x=cfo"]) == 0
    assert "for common BER 0.02" in (tmp_path / "pgfplots/figure.tex").read_text()


@pytest.mark.parametrize(
    ("plot", "message"), [({"y": REQUIRED}, "needs a target"), ({"width": 100, "height": 100}, "1600")]
)
def test_a_config_is_refused_before_it_runs(plot, message):
    with pytest.raises(ConfigError, match=message):
        run(KEYS | {"sweep": SWEEP, "plot": plot})
