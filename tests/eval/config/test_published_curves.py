"""Published points, however their file was saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.config.reader import load_config

POINTS = ((10.5, 0.02), (20, 3e-4))
LINK = {"method": "analysis", "alpha": 1, "channel": "awgn", "sweep": {"ebno_db": [0, 5]}}


def read(text, encoding="utf-8", **keys):
    Path("a.csv").write_bytes(text.encode(encoding))
    return points_of(**{"file": "a.csv", **keys})


def points_of(file, plot=None, **keys):
    config = load_config({**LINK, "plot": {**(plot or {}), "reference": [{"file": file, **keys}]}})
    return config.plot.reference[0].points


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("10.5,0.02\n20,3e-4", {}),
        ("10,5; 0,02\r\n20; 3,0E-04\r\n", {}),
        ("10,5, 0,02\n20, 0,0003\n", {}),
        ("10.5 dB,2.0×10^-2\n20dB,3.0D-04", {}),
        ("10.5 dB  2 × 10⁻²\n20 dB  3x10^{-4}", {}),
        ("CFO,5 dB,10 dB\n10.5,1,0.02\n20,1,3e-4", {"x": "CFO", "y": "10 dB"}),
        (",Eb/N0,FER,BER,note\n0,10.5,1,0.02,a\n1,20,0.1,3e-4,b", {}),
        ("BER,CFO\n0.02,10.5\n3e-4,20", {}),
        ("a,b\n0.02,10.5\n3e-4,20", {"x": "b"}),
        ("run,x,y\na,10.5,0.02\nb,20,3e-4\nTotal,30.5,0.0203", {"x": "x", "y": "y"}),
        ("user,x,y\ntotal,10.5,0.02\ntotal,20,3e-4", {"x": "x", "y": "y"}),
        ("10.5,20\n0.02,3e-4", {}),
        ("Figure 3\nBER,0.02,3e-4\nEb/N0,10.5,20", {}),
        ("Eb/N0,10.5,20\nA,1,1\nB,0.02,3e-4", {"x": "Eb/N0", "y": "B"}),
        ("  10.5   2%\n\n  20   .0003\n", {}),
        ('sep=,\n"Eb/N0, dB",BER,\n"10,5","0,02",\n20,"0,0003",\n,,\n', {"x": "eb/n0, dB", "y": "ber"}),
        ("# figure 3\nBER\tnote\tEbNo\n0.02\ta b\t10.5\n#N/A\t\t15\n3e\N{MINUS SIGN}4\t\t20\n", {"x": "ebno", "y": 1}),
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
        ("cfo,ebno,ber\n0,5,0.1\n0.1,5,0.2", {}, "cfo, ebno, ber"),
        ("0,1,2\n0.1,0.01,", {"x": 1, "y": 2}, "rows or in columns"),
        ("x,ber\n1,2\n", {"x": "x", "y": "berr"}, "no column is named 'berr'"),
        ("X,Y,X,Y\n1,2,3,4\n", {"x": "X", "y": 2}, r"columns \[1, 3\]"),
        ("1,.2\n3,.4\n5,six\n", {}, "line 3 has 'six'"),
        ("~1,~0.2\n3,0.1\n5,0.1", {}, "line 1 has '~1'"),
        ("x,y\nabout 1,about 0.2", {}, "about 0.2"),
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
        ("# Figure 3, read off\n# ebno fer ber\n10.5 1 0.02\n20 0.1 3e-4\n", {"x": "ebno", "y": "ber"}),
        ("#ebno ber\n10.5\t0.02\n20\t3e-4\n", {"x": "ebno", "y": "ber"}),
        ("% ebno,ber\n10.5,0.02\n20,3e-4\n", {"x": "ebno", "y": "ber"}),
    ],
)
def test_a_simulators_table_is_read_with_its_commented_header(text, keys):
    np.testing.assert_allclose(read(text, **keys), POINTS)


def test_an_error_rate_above_1_is_refused():
    with pytest.raises(ConfigError, match="line 5 has 100 in column 3"):
        read(AFF3CT, x=2, y=3)


@pytest.mark.parametrize("cell", ["10^-2", "10⁻²", "1×10-2", r"1 \times 10^{-2}", "1*10^(-2)", "0.1d-1", "1 %"])
def test_powers_of_ten(cell):
    assert read(f"x;y\n5;{cell}") == ((5, 0.01),)


def test_two_readings_are_refused_and_the_advice_chooses():
    text = "0,1,2\n0.078,0.056,0.037\n"
    with pytest.raises(ConfigError, match=r'x = "row 1" and y = "row 2", or x = "column 1" and y = "column 2"'):
        read(text, x=1, y=2)
    assert read(text) == read(text, x="row 1", y="row 2") == ((0, 0.078), (1, 0.056), (2, 0.037))
    assert read(text, x="column 1", y="column 2") == ((0, 1), (0.078, 0.056))


@settings(max_examples=10, deadline=None)
@given(st.lists(st.floats(1e-9, 1), min_size=2, max_size=5), st.booleans())
def test_arrays_of_any_length_give_their_points(ber, is_turned):
    ebno = 2 + np.arange(len(ber))
    table = np.column_stack([ebno, ber])
    savemat("a.mat", {"BER": ber, "frames": 100, "EbN0dB": ebno}, oned_as="column" if is_turned else "row")
    savemat("b.mat", {"run": {"ebno": ebno, "ber": np.array([np.ones(len(ber)), ber])}, "h": np.ones(9)})
    np.savez("a.npz", ber=ber, ebno_db=ebno)
    np.save("a.npy", table.T if is_turned else table)
    for points in (*map(points_of, ("a.mat", "a.npz", "a.npy")), points_of("b.mat", x="run.ebno", y="run.ber(2,:)")):
        np.testing.assert_array_equal(points, table)


def test_unclear_variables_are_refused():
    savemat("a.mat", {"ebno": [0, 1, 2], "ber": [0.1, 0.01], "ber_2": [0.2, 0.02, 0.002]})
    with pytest.raises(ConfigError, match=r"ebno, ber, ber_2.* as x and y"):
        points_of("a.mat")
    with pytest.raises(ConfigError, match="ebno and ber differ in length"):
        points_of("a.mat", x="ebno", y="ber")


def test_a_workbook_is_read_by_its_sheet_and_its_headers():
    curve = pd.DataFrame(POINTS, columns=["Eb/N0", "BER"])
    curve[["BER", "Eb/N0"]].to_excel("a.xlsx", index=False, startrow=2, startcol=1)
    assert points_of("a.xlsx") == POINTS
    with pd.ExcelWriter("b.xlsx") as book:
        (curve / 2).to_excel(book, sheet_name="first")
        curve.to_excel(book, sheet_name="second")
    with pytest.raises(ConfigError, match=r"first, second.*sheet ="):
        points_of("b.xlsx", x="Eb/N0", y="BER")
    assert points_of("b.xlsx", x="Eb/N0", y="BER", where={"sheet": "second"}) == POINTS


def test_an_snr_is_not_drawn_as_ebno_unless_the_user_says_so():
    text = "SNR (dB),BER\n10.5,0.02\n20,3e-4"
    for keys in ({}, {"x": 1, "y": 2}):
        with pytest.raises(ConfigError, match=r'x = "snr_db" in \[plot\].*x = "1 as ebno_db"'):
            read(text, **keys)
    assert read(text, x="1 as ebno_db") == read(text, x="SNR (dB) as ebno_db") == POINTS
    assert read(text, plot={"x": "snr_db"}) == read(text, plot={"panel": [{"x": "snr_db"}]}) == POINTS
    with pytest.raises(ConfigError, match="read as ebno_db, but the plot's x axis is snr_db"):
        read(AFF3CT, x=2, y=4, plot={"x": "snr_db"})


def test_a_sweep_of_the_snr_is_the_axis_that_a_column_must_name():
    Path("a.csv").write_text("SNR (dB),Eb/N0,BER\n13,10,0.02\n")
    keys = LINK | {"sweep": {"snr_db": [0, 5]}}
    config = load_config(keys | {"plot": {"reference": {"file": "a.csv", "x": "SNR (dB)", "y": "BER"}}})
    assert config.plot.reference[0].points == ((13, 0.02),)
    with pytest.raises(ConfigError, match="the plot's x axis is snr_db"):
        load_config(keys | {"plot": {"reference": {"file": "a.csv", "x": "Eb/N0", "y": "BER"}}})


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("a.mat", "# Created by Octave 8.4.0\n# name: ber\n# type: matrix\n", "Octave's text format"),
        ("a.fig", "MATLAB 5.0 MAT-file", "MATLAB figure"),
        *((name, "version https://git-lfs.github.com/spec/v1\n", "Git LFS") for name in ("a.csv", "a.mat", "a.xlsx")),
    ],
)
def test_a_file_of_another_kind_is_named(file, text, message):
    Path(file).write_text(text)
    with pytest.raises(ConfigError, match=message):
        points_of(file)
