import numpy as np
import pytest

from mvvjax import InputError, read_channel, read_trace
from mvvjax.channels.quantise import quantise

NAN = np.nan
READINGS = [-85.5, -101.25, NAN, -92, -88.5]
CLEAN = "t,cell,RSRP,sinr\n0.5,Café,-85.5,12\n1.5,B7,-101.25,11\n2.5,B7,,9\n3.5,B7,-92,3\n4.5,B7,-88.5,7\n"
HEADER, BODY = CLEAN.split("\n", 1)
DECIMAL_COMMAS = CLEAN.replace(",", ";").replace(".", ",")


def each_row(change, text=CLEAN):
    return "".join(change(line.split(",")) + "\n" for line in text.splitlines())


FORMS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "single spaces": CLEAN.replace(",", " "),
    "single spaces, one trailing": HEADER.replace(",", " ") + "\n" + each_row(lambda row: " ".join(row) + " ", BODY),
    "aligned right": each_row(lambda row: "".join(cell.rjust(9) for cell in row)),
    "aligned left": each_row(lambda row: "".join(cell.ljust(9) for cell in row)),
    "semicolons, decimal commas": DECIMAL_COMMAS,
    "tabs, decimal commas": DECIMAL_COMMAS.replace(";", "\t"),
    "spaces, decimal commas": DECIMAL_COMMAS.replace(";", " "),
    "quoted decimal commas": each_row(lambda row: ",".join(f'"{cell.replace(".", ",")}"' for cell in row)),
    "titles": "Drive test, north\n2024-03-01\nRSRP\nTx power,15\n\n" + CLEAN,
    "padded titles": "Drive test;;;\nSamples;5;;\n;;;\n" + DECIMAL_COMMAS,
    "title over spaces": "RSRP of run 2, north\n" + CLEAN.replace(",", " "),
    "header in other case": CLEAN.replace("RSRP", "  rsrp\u00a0"),
    "header as a comment": "# " + CLEAN.replace(",", " "),
    "units row": f"{HEADER}\ns,,dBm,dB\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comments": CLEAN.replace("3.5", "# paused, 1, 2\n3.5"),
    "long rows": HEADER + "\n" + BODY.replace("\n", ",1,2,\n"),
    "short row": CLEAN.replace("B7,,9", "B7"),
    "line break in a cell": CLEAN.replace("Café", '"one\ntwo"'),
    "typographic minus and units": CLEAN.replace("-92", "\u221292 dBm"),
    "average below": CLEAN + "Average,,-91.8,8.4\n",
    **{f"{mark} for none": CLEAN.replace(",,", f",{mark},") for mark in ("-", "NaN", "n/a", "-inf", "#N/A")},
}


@pytest.fixture
def read(tmp_path):
    def read(text, column="RSRP", quantity="rx_dbm", encoding="utf-8", **keys):
        (tmp_path / "log.txt").write_bytes(text.encode(encoding))
        keys = {"tx_dbm": 15, **keys} if quantity == "rx_dbm" else keys
        return read_trace(tmp_path / "log.txt", column, quantity, **keys)

    return read


@pytest.mark.parametrize("column", ["RSRP", 3])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_readings(read, form, column):
    np.testing.assert_array_equal(read(FORMS[form], column).readings, READINGS)


@pytest.mark.parametrize("form", ["clean", "tabs", "single spaces", "aligned right", "semicolons, decimal commas"])
@pytest.mark.parametrize("title", ["", "Drive test\n"])
def test_no_header(read, form, title):
    np.testing.assert_array_equal(read(title + FORMS[form].split("\n", 1)[1], 3).readings, READINGS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(read, encoding):
    np.testing.assert_array_equal(read(CLEAN.replace("RSRP", "Stärke"), "STÄRKE", encoding=encoding).readings, READINGS)


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("RSRP\n-85,5\n-90,25\n", "RSRP", [-85.5, -90.25]),
        ("RSRP (dBm)\n-85\n-\n-90\n", "rsrp(dbm)", [-85, NAN, -90]),
        ("Drive test, north\n\nRSRP\n-85\n-90\n", "RSRP", [-85, -90]),
        ("-85,5\n-90\n", 1, [-85.5, -90]),
        ("-85\n", 1, [-85]),
        ("RSRP\n-85\n-86\n-87\n-88,7,x\n-89\n-90\n", "RSRP", [-85, -86, -87, -88, -89, -90]),
        ("Log of cell 7\nt   RSRP\n1   -85\n2   -90\n", 2, [-85, -90]),
        ("Run 1\nCell 7\nPhone 2\nt;RSRP\n1;-85\n2;-90\n", "RSRP", [-85, -90]),
        ("RSRP,snr\n-85,5\n-90,2\n", "RSRP", [-85, -90]),
        ("RSRP,snr\n-85,5\n-90,2\n", 1, [-85, -90]),
        ("Fri Dec 17 2021 14:06,-80\nFri Dec 17 2021 14:07,-81\n", 2, [-80, -81]),
        ("RSRP, snr\n-85, 5\n-90, 2\n", "RSRP", [-85, -90]),
        ("t,RSRP\n10:00:01,-\n10:00:02,-90\n", 2, [NAN, -90]),
        ("t RSRP\n1  -85\n2 -100\n", 2, [-85, -100]),
        ("t\tRSRP\n1\t-85\nt\tRSRP\n2\t-90\n", "RSRP", [-85, NAN, -90]),
        ("t,AP2 RSS\n1,-85\n2,-90\n", "ap2 rss", [-85, -90]),
        ("Time s    AP2 RSS\n     1        -85\n     2        -90\n", "AP2 RSS", [-85, -90]),
        ("t,2400\n1,-85\n2,-90\n", "2400", [-85, -90]),
    ],
)
def test_narrow_tables(read, text, column, expected):
    np.testing.assert_array_equal(read(text, column).readings, expected)


def test_a_rare_empty_cell_far_down_does_not_shift_the_columns(read):
    rows = ["1 a -90 7"] * 5000
    rows[4321] = "1  -91 7"
    assert read("\n".join(rows), 3).readings[4321] == -91


def test_a_comma_that_could_be_either_needs_a_separator(read):
    with pytest.raises(InputError, match="could be one number or two"):
        read("-85,5\n-90,2\n", 1)
    assert read("-85,5\n-90,2\n", 1, separator=";").readings.tolist() == [-85.5, -90.2]
    assert read("-85,5\n-90,2\n", 1, separator=",").readings.tolist() == [-85, -90]


@pytest.mark.parametrize(
    ("quantity", "cell"), [("rx_dbm", -75), ("gain", 1e-9), ("gain_db", -90), ("path_loss_db", 90)]
)
def test_quantities_give_linear_gains(read, quantity, cell):
    assert read(f"x\n{cell}\n", "x", quantity).gains == pytest.approx([1e-9], rel=1e-12, abs=0)


@pytest.mark.parametrize("mark", [0, -200, -999, -32768, 99, 2147483647])
def test_a_mark_is_refused_until_it_is_declared(read, mark):
    text = CLEAN.replace(",,", f",{mark},")
    with pytest.raises(InputError, match=f"has {mark} dBm in 1 of its 5 rows.*missing = {mark}$"):
        read(text)
    trace = read(text, missing=mark)
    assert (trace.used, trace.skipped, trace.median) == (4, 1, -90.25)


@pytest.mark.parametrize("mark", [0, -999])
@pytest.mark.parametrize(("quantity", "cell"), [("gain", 1e-9), ("gain_db", -90), ("path_loss_db", 90)])
def test_marks_are_found_in_every_quantity(read, quantity, cell, mark):
    with pytest.raises(InputError, match=f"missing = {mark}"):
        read(f"x\n{cell}\n{mark}\n", "x", quantity)


def test_zero_decibels_can_be_a_reading(read):
    assert read("x\n-3\n0\n2\n", "x", "gain_db").used == 3
    assert read("x\n-3\n0\n", "x", missing=[]).used == 2


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CLEAN, {"column": "RSRQ"}, "did you mean 'RSRP'. the columns are 't', 'cell', 'RSRP', 'sinr'"),
        (CLEAN, {"column": 9}, "no column 9; the columns are 't'"),
        (BODY, {}, "no header, so give a number from 1 to 4"),
        (CLEAN, {"column": 0}, "a number from 1"),
        ("t,RSRP\n1,-\n2,\n", {}, "column 'RSRP' has no readings"),
        ("t,RSRP\n1,0\n", {"missing": 0}, "column 'RSRP' has no readings"),
        ("t,RSRP\n", {}, "column 'RSRP' has no readings"),
        ("", {}, "column 'RSRP' has no readings"),
        ("RSRP\n-90\n0\n-999\n", {"missing": 0}, r"missing = \[0, -999\]"),
        ("RSRP,RSRP\n-90,-91\n", {}, "columns 1 and 2"),
        ("Time s RSRP\n1 -90\n2 -91\n", {}, "by its number"),
        ("t AP2 RSS\n1 -90\n2 -91\n", {"column": "AP2 RSS"}, "by its number"),
        (CLEAN.replace("-92", "-9x2"), {}, "line 5: '-9x2' in column 'RSRP' is not a number"),
        (CLEAN.replace("Café", '"Café'), {}, "never closed"),
        (CLEAN, {"quantity": "gain"}, "not dB"),
        (CLEAN, {"quantity": "dbm"}, "quantity: 'dbm' is unknown"),
        (CLEAN, {"tx_dbm": None}, "tx_dbm: missing"),
        (CLEAN, {"tx_dbm": "15"}, "tx_dbm: must hold numbers"),
        (CLEAN, {"quantity": "gain_db", "tx_dbm": 15}, "tx_dbm: goes with"),
        (CLEAN, {"missing": True}, "missing: must be a number"),
        (CLEAN, {"separator": "tab"}, "separator: must be one of"),
    ],
)
def test_bad_traces_name_the_cause(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_levels_are_the_means_in_decibels_of_clusters():
    gains = 10 ** (np.array([-100, -71, -98, -70, -69, -70]) / 10)
    assert 10 * np.log10(quantise(gains, 2)) == pytest.approx([-99, -70, -99, -70, -70, -70])
    assert (quantise(gains, 5) == gains).all()


def test_levels_of_a_normal_law_match_the_known_least_error():
    logs = np.random.default_rng(0).standard_normal(100_000)
    # The mean squared errors of the best scalar quantisers of a standard normal law.
    for levels, least in ((2, 1 - 2 / np.pi), (4, 0.1175), (8, 0.03454)):
        quantised = np.log(quantise(np.exp(logs), levels))
        assert len(np.unique(quantised)) == levels
        assert quantised.mean() == pytest.approx(logs.mean(), abs=1e-9)
        assert np.mean((quantised - logs) ** 2) == pytest.approx(least, rel=0.02)


@pytest.fixture
def pair(tmp_path):
    (tmp_path / "pair.csv").write_text("a,b\n1,10\n2,20\n1,-\n1,10\n4,40\n")
    (tmp_path / "short.csv").write_text("b\n1\n")

    def pair(second=(), **keys):
        first = {"file": "pair.csv", "column": "a", "quantity": "gain"}
        return read_channel({"traces": [first, {**first, "column": "b", **dict(second)}], **keys}, 2, tmp_path)

    return pair


def test_traces_are_independent_by_default(pair):
    source = pair()
    assert source.channel.gains[:3].tolist() == [[1, 10], [1, 20], [1, 40]]
    assert source.channel.probabilities == pytest.approx(np.outer([3, 1, 1], [2, 1, 1]).ravel() / 20)
    assert source.notes[1] == "user 2: pair.csv, column 'b': 4 readings used, 1 skipped, median 15, from 10 to 40"
    assert len(pair(levels=2).channel.gains) == 4
    assert pair(levels=2, samples=50).channel.gains.shape == (50, 2)


def test_joint_traces_keep_their_rows_together(pair):
    source = pair(joint=True)
    assert source.channel.gains.tolist() == [[1, 10], [2, 20], [4, 40]]
    assert source.channel.probabilities.tolist() == [0.5, 0.25, 0.25]
    assert "4 rows used, 1 skipped" in source.notes[-1]
    assert next(source.slots(5)).tolist() == [[1, 10], [2, 20], [1, 10], [4, 40], [1, 10]]


def test_slots_are_the_raw_readings_in_order(pair):
    blocks = pair(levels=1).slots(3)
    assert np.concatenate([next(blocks), next(blocks)]).T.tolist() == [[1, 2, 1, 1, 4, 1], [10, 20, 10, 40, 10, 20]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"second": {"colum": 1}}, "user 2: colum: unknown key; did you mean 'column'"),
        ({"second": {"levels": 3}}, r"put it under \[channel\]"),
        ({"second": {"file": "lost.csv"}}, "user 2: .*lost.csv: cannot be read"),
        ({"second": {"file": "short.csv"}, "joint": True}, "user 1 has 5 and user 2 has 1"),
        ({"traces": []}, "has 0 tables for 2 users"),
        ({"traces": {"file": "pair.csv"}}, "double brackets"),
        ({"traces": [{}, {}]}, "user 1: file: missing"),
        ({"levels": 0}, "channel.levels"),
        ({"joint": "yes"}, "channel.joint"),
    ],
)
def test_bad_trace_tables_name_the_user(pair, keys, message):
    with pytest.raises(InputError, match=message):
        pair(**keys)


def test_a_quantity_can_be_written_as_its_unit_is(tmp_path):
    (path := tmp_path / "log.csv").write_text(CLEAN, encoding="utf-8")
    assert read_trace(path, "RSRP", "rx_dBm", tx_dbm=15).quantity == "rx_dbm"
