import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import randvib_lib as rv

TIME, VALUES = [0, 0.02, 0.04, 0.06], [0.0, 0.125, -0.31, 0.004]
CLEAN = "time (s),acc (g)\n0,0\n0.02,0.125\n0.04,-0.31\n0.06,0.004\n"
PEER = "A DATABASE\nA quake, 1/2/1990, 180\nACCELERATION TIME SERIES IN UNITS OF G\n{}\n{}\n"
NEW, OLD = "NPTS=    4, DT=   .0200 SEC,", "   4    0.0200    NPTS, DT"
BODY = "  .0000E+00  .1250E+00 -.3100E+00\n  .4000E-02"


@pytest.fixture
def read(saved):
    return lambda content, **options: rv.read_accelerogram(saved(content), **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("Séisme à 35°\n\n" + CLEAN).encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ", "),
        *(CLEAN.replace(",", mark).replace(".", ",") for mark in ";\t "),
        CLEAN.upper(),
        CLEAN.replace("-", "−"),
        CLEAN.replace("0.125", "1.25D-01"),
        f"```csv\n{CLEAN}```",
        "1940 El Centro, PGA 310 cm/s2\nStation,117\n" + CLEAN,
        "# " + CLEAN + "# end",
        CLEAN.replace("time (s),acc (g)", "time,acc\ns,g"),
        CLEAN.replace("time (s),acc (g)", "Units: g"),
        '"t","a [g]"\n"0","0"\n"0,02","0,125"\n"0,04","-0,31"\n"0,06","0,004"',
        "acc (g),time (ms)\n0,0\n0.125,20\n-0.31,40\n0.004,60",
        ",time,vel (cm/s),acc (g)\n0,0,1,0\n1,0.02,,0.125\n2,0.04,1,-0.31\n3,0.06,1,0.004",
        "Time (ms) Ground acceleration (g)\n0 0\n20 0.125\n40 -0.31\n60 0.004",
        "time in ms, acceleration in g\n0 0\n20 0.125\n40 -0.31\n60 0.004",
        PEER.format(NEW, BODY),
        PEER.format(OLD, BODY),
        PEER.format(NEW, BODY).lower().encode("utf-16"),
        PEER.format(NEW, BODY).replace(".", ","),
        PEER.format(OLD, BODY).replace(".", ","),
        PEER.format(NEW, BODY.replace(" -", "-").replace("E", "D")),
        PEER.format(NEW, BODY + "  .0000E+00  .0000E+00"),
        PEER.format(NEW, CLEAN),
    ],
)
def test_every_spelling_gives_the_same_record(read, content):
    record = read(content)
    assert record.time == pytest.approx(TIME)
    assert (record.acceleration.tolist(), record.unit) == (VALUES, "g")


@pytest.mark.parametrize("content", ["0\n.125\n\n-.31\n4e-3", "acc\n0,0\n0,125\n-0,31\n0,004", CLEAN])
def test_one_column_takes_its_step_from_the_caller(read, content):
    record = read(content, dt=0.02)
    assert (record.time.tolist(), record.acceleration.tolist()) == (pytest.approx(TIME), VALUES)


def test_rounded_times_are_even(read):
    record = read("\n".join(f"{k / 256:.4f} {k}" for k in range(257)))
    assert np.diff(record.time) == pytest.approx(1 / 256)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (CLEAN.replace("0.04,", "0.05,"), {}, "line 4: uneven time steps"),
        (CLEAN + "0.1,0\n0.12,0", {}, "line 6: uneven time steps"),
        (CLEAN.replace("-0.31", ""), {}, "line 4: a cell is empty"),
        (CLEAN.replace("0,0\n", "0,\n"), {}, "line 2: a cell is empty"),
        (CLEAN.replace("0,0\n", "about 0,0\n"), {}, "line 2: 'about 0' is not a number"),
        (CLEAN.replace("-0.31", "NaN"), {}, "line 4: 'NaN' is not a number"),
        (CLEAN.replace("-0.31", "1e999"), {}, "line 4: .* too large"),
        (CLEAN.replace("-0.31", "-0,31"), {}, "line 4: most rows have 2 cells"),
        (CLEAN + "0.08", {}, "line 6: most rows have 2 cells"),
        ("0;0.5\n1;0,5\n2;0.5", {}, "line 2: .* another decimal mark"),
        ("0;1,250\n1;2,500", {}, "line 1: .* decimals or thousands"),
        ("nan\n1\n2", {"dt": 1}, "line 1: 'nan'"),
        ("0.1O5\n1\n2", {"dt": 1}, "line 1: '0.1O5'"),
        (PEER.format(NEW, BODY.split("\n")[0]), {}, "line 5: line 4 promises 4 samples, but there are 3"),
        (PEER.format(NEW, BODY + " .1"), {}, "there are 5"),
        (PEER.format("NPTS= , DT= .02", BODY), {}, "line 4: cannot read the count"),
        (PEER.format(NEW, BODY).replace("ACCELERATION", "VELOCITY"), {}, "line 3: .* not a record of acc"),
        (CLEAN.replace("acc (g)", "disp (cm)"), {}, "does not hold accelerations"),
        (CLEAN.replace("(g)", "(10^-3 g)"), {}, "scale factor"),
        (CLEAN, {"unit": "m/s2"}, "the file says g"),
        (CLEAN, {"unit": "furlong"}, "unknown unit"),
        (CLEAN, {"dt": 0.01}, "time step is 0.02"),
        (CLEAN, {"column": "east"}, "does not pick"),
        ("1\n2\n3", {}, "give the time step"),
        ("Sample,acc (g)\n1,0.1\n2,0.2", {}, "give the time step"),
        ("time\n1\n2\n3", {"dt": 1}, "none of accelerations"),
        ("t,ns,ew\n0,1,2\n1,3,4", {}, "column="),
        ("t,a\n0,1", {}, "two or more"),
        ("", {}, "empty"),
        ("time,acc", {}, "no rows"),
        (b"PK\x03\x04...", {}, "workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "cannot read"),
    ],
)
def test_damage_and_doubt_are_named(read, content, options, words):
    with pytest.raises(rv.ModelError, match=words):
        read(content, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(rv.ModelError, match=r"cannot read .*absent"):
        rv.read_accelerogram(tmp_path / "absent.at2")


def test_a_column_is_picked_by_name_or_place(read):
    for column in ("EW", 2):
        assert read("t,ns,ew\n0,1,2\n1,3,4", column=column).acceleration.tolist() == [2, 4]


def test_units_are_never_guessed(read):
    record = read("PGA = 0.3 g\n0 1\n1 2")
    assert record.unit is None
    with pytest.raises(rv.ModelError, match="does not state its unit"):
        record.load("m/s^2")
    assert read("0 1\n1 2", unit="G").load("m/s²").values == pytest.approx([-9.80665, -19.6133])


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        ("a (m/s²)", 1),
        ("acc [cm/s/s]", 0.01),
        ("Gal", 0.01),
        ("a (in/sec^2)", 0.0254),
        ("a (m s-2)", 1),
        ("acc_g", 9.80665),
    ],
)
def test_stated_units_convert(read, heading, size):
    assert read(f"t,{heading}\n0,1\n1,1").to("m/s^2").acceleration == pytest.approx(size)


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=12), st.sampled_from(",;\t "))
def test_written_numbers_come_back(tmp_path_factory, values, separator):
    path = tmp_path_factory.mktemp("records") / "a.csv"
    path.write_text("\n".join(f"{k / 50}{separator}{a!r}" for k, a in enumerate(values)), encoding="utf-8")
    assert rv.read_accelerogram(path).acceleration.tolist() == values


@pytest.mark.parametrize("zeta", [0, 0.05, 0.5])
def test_a_step_overshoots_by_the_textbook_factor(read, zeta):
    record = read("1\n" * 400, dt=0.01)
    overshoot = 1 + np.exp(-np.pi * zeta / np.sqrt(1 - zeta**2))
    assert record.response_spectrum([0.1, 1.0], zeta=zeta) == pytest.approx(overshoot, rel=1e-3)


def test_the_response_spectrum_matches_a_state_space_simulation(read):
    record = read("\n".join(map(str, np.random.default_rng(1).normal(size=60))) + "\n0" * 40, dt=0.02)
    fine, omega = np.linspace(0, record.time[-1], 1981), 2 * np.pi / 0.3
    ground = np.interp(fine, record.time, record.acceleration)
    response = signal.lsim(([omega**2], [1, 0.1 * omega, omega**2]), ground, fine)[1]
    assert record.response_spectrum(0.3, zeta=0.05) == pytest.approx(np.abs(response).max(), rel=1e-3)
    with pytest.raises(rv.ModelError, match="ratio"):
        record.response_spectrum(0.3, zeta=5)


@pytest.mark.parametrize(("time", "words"), [([0, 1, 3], "even steps"), ([0, 1], "each of two or more")])
def test_a_record_made_from_arrays_is_checked(time, words):
    with pytest.raises(rv.ModelError, match=words):
        rv.Accelerogram(time, [1, 2, 3], "g")
