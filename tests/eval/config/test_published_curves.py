"""Published points, however their CSV was saved."""

from pathlib import Path

import numpy as np
import pytest

from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.config.reader import load_config

POINTS = ((10.5, 0.02), (20, 3e-4))
LINK = {"method": "analysis", "alpha": 1, "channel": "awgn", "sweep": {"ebno_db": [0, 5]}}


def read(text, encoding="utf-8", **keys):
    Path("a.csv").write_bytes(text.encode(encoding))
    return load_config({**LINK, "plot": {"reference": [{"file": "a.csv", **keys}]}}).plot.reference[0].points


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("10.5,0.02\n20,3e-4", {}),
        ("10,5; 0,02\r\n20; 3,0E-04\r\n", {}),
        ("10,5, 0,02\n20, 0,0003\n", {}),
        ("  10.5   2%\n\n  20   .0003\n", {}),
        ('sep=,\n"Eb/N0, dB",BER,\n"10,5","0,02",\n20,"0,0003",\n,,\n', {"x": "eb/n0, dB", "y": "ber"}),
        ("# figure 3\nBER\tnote\tSNR\n0.02\ta b\t10.5\n#N/A\t\t15\n3e\N{MINUS SIGN}4\t\t20\n", {"x": "snr", "y": 1}),
        ("A,,B,\nX,Y,X,Y\n1,2,10.5,0.02\n3,4,20,3e-4\n5,6,,\n", {"x": "B X", "y": "B Y"}),
        (
            "book,cfo,x,y\na,0,1,1\na,0.10,10.5,.02\nb,0.1,1,1\nA,0.1,20,3e-4\n",
            {"x": "x", "y": "y", "where": {"book": "a", "cfo": 0.1}},
        ),
    ],
)
def test_each_way_of_saving_gives_the_same_points(text, keys):
    np.testing.assert_allclose(read(text, "utf-16", **keys), POINTS)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "no row with a number"),
        ("x,y\n10,5,0,2\n", {}, "line 2 has more cells"),
        ("10,0,02\n", {"x": 1, "y": 2}, "decimal commas"),
        ("1,2,3\n", {}, "3 columns"),
        ("x,ber\n1,2\n", {"x": "x", "y": "berr"}, "no column is named 'berr'"),
        ("X,Y,X,Y\n1,2,3,4\n", {"x": "X", "y": 2}, r"columns \[1, 3\]"),
        ("1,2\n3,4\n5,six\n", {}, "line 3 has 'six'"),
        ("1,2\n", {"x": 0, "y": 1}, "count from 1"),
        ("1,2\n", {"on": "ser"}, "names no panel"),
        ("1,2\n", {"file": "b.csv"}, "b.csv: No such file"),
    ],
)
def test_a_bad_file_is_refused_before_the_run(text, keys, message):
    with pytest.raises(ConfigError, match=message):
        read(text, **keys)


def test_the_plot_draws_them_and_the_folder_keeps_them():
    Path("paper").mkdir()
    Path("paper/a.csv").write_text("x,ber_common\n10.5,0.02\n20,3e-4\n25,0")
    Path("paper/a.toml").write_text(
        'method = "analysis"\nalpha = 1\nchannel = "awgn"\n[sweep]\nebno_db = [0, 5]\n[plot]\nx = "snr_db"\n'
        'y = ["ber", "ber_common"]\n[[plot.reference]]\nfile = "a.csv"\nx = "x"\ny = "ber_common"\nlabel = "theirs"'
    )
    run("paper/a.toml", "out", progress=False)
    Path("paper/a.csv").unlink()
    figure = load("out").plot()
    assert [len(axes.lines) for axes in figure.axes] == [1, 2]
    np.testing.assert_allclose(figure.axes[1].lines[0].get_xydata(), POINTS)
    np.testing.assert_allclose(figure.axes[1].lines[1].get_xdata(), np.array([0, 5]) + 10 * np.log10(2))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["this run", "theirs"]


AFF3CT = """# -----------||----------------------------||---------
#    SNR     ||     Bit and frame errors   ||  Time
#  Es/N0 |  Eb/N0 ||  FRA |      BER ||    ET/RT
#   (dB) |   (dB) ||      |          || (hhmmss)
    13.5 |   10.5 ||  100 | 2.00e-02 || 00h00'01
    23.0 |   20.0 || 5000 | 3.00e-04 || 00h00'09  x
# End of the simulation.
"""


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (AFF3CT, {"x": "Eb/N0", "y": "BER"}),
        (f'[metadata]\ncommand=sim -K "100" -m 0 -M 7\nci=off\n\n[trace]\n{AFF3CT}', {"x": 2, "y": 4}),
        ("# Figure 3, read off\n# snr fer ber\n10.5 1 0.02\n20 0.1 3e-4\n", {"x": "snr", "y": "ber"}),
        ("#snr ber\n10.5\t0.02\n20\t3e-4\n", {"x": "snr", "y": "ber"}),
        ("% snr,ber\n10.5,0.02\n20,3e-4\n", {"x": "snr", "y": "ber"}),
    ],
)
def test_a_simulators_table_is_read_with_its_commented_header(text, keys):
    np.testing.assert_allclose(read(text, **keys), POINTS)


def test_an_error_rate_above_1_is_refused():
    with pytest.raises(ConfigError, match="line 5 has 100 in column 3"):
        read(AFF3CT, x=2, y=3)
