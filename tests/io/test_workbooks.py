"""Workbooks as Excel and other programs write them."""

import datetime
import io
import zipfile

import openpyxl
import pytest

from mvvjax import InputError, read_trace
from mvvjax.io import limits
from mvvjax.io.traces.log_source import read_log

TABLE = [["t", "loss"], [1, 95], [2, 97.5]]
STRICT = {
    "schemas.openxmlformats.org/spreadsheetml/2006/main": "purl.oclc.org/ooxml/spreadsheetml/main",
    "schemas.openxmlformats.org/officeDocument/2006/relationships": "purl.oclc.org/ooxml/officeDocument/relationships",
}
ROWS = "<row><c><v>95</v></c></row><row><c><v>97</v></c></row>"


def parts_of(sheets, **settings):
    """`sheets` has the state and the rows of each, by name."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for key, value in settings.items():
        setattr(book, key, value)
    for name, (state, rows) in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = state
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def with_xml(rows, strings="", prologue=""):
    return parts_of({"log": ("visible", [])}) | {
        "xl/worksheets/sheet1.xml": f'{prologue}<worksheet><dimension ref="A1:XFD1048576"/><sheetData>{rows}'
        "</sheetData></worksheet>",
        "xl/sharedStrings.xml": f"<sst>{strings}</sst>",
    }


@pytest.fixture
def saved(tmp_path):
    def saved(parts):
        with zipfile.ZipFile(tmp_path / "log.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in parts.items():
                archive.writestr(name, text)
        return tmp_path / "log.xlsx"

    return saved


def losses(path, column="loss"):
    return read_trace(path, column, "path_loss_db").readings.tolist()


def test_strict_open_xml(saved):
    parts = parts_of({"log": ("visible", TABLE)})
    for usual, strict in STRICT.items():
        parts = {name: text.replace(usual, strict) for name, text in parts.items()}
    assert losses(saved(parts)) == [95, 97.5]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_passed_over(saved, state):
    assert losses(saved(parts_of({"log": ("visible", TABLE), "lists": (state, [["loss"], [80]])}))) == [95, 97.5]
    assert losses(saved(parts_of({"about": ("visible", [["Drive test"]]), "log": (state, TABLE)}))) == [95, 97.5]


@pytest.mark.parametrize("settings", [{}, {"iso_dates": True}, {"epoch": datetime.datetime(1904, 1, 1)}])
def test_every_kind_of_cell(saved, settings):
    row = [1, None, 2.5e-13, True, "a\tb", "#N/A", datetime.datetime(2025, 3, 1, 10), datetime.time(10, 30)]
    path = saved(parts_of({"log": ("visible", [[], [*row, datetime.timedelta(hours=30)]])}, **settings))
    line = "1\t\t2.5e-13\ttrue\ta b\t#N/A\t2025-03-01T10:00:00\t10:30:00\t1 day, 6:00:00"
    assert list(read_log(path).lines) == ["", line, ""]


def test_rich_text_formulas_and_prefixes(saved):
    name = "<r><t>lo</t></r><r><t>ss</t></r><rPh><t>sound</t></rPh>"
    formula = "<x:row><x:c><x:f>90+9</x:f><x:v>99</x:v></x:c></x:row>"
    for cell in ('<c t="s"><v>1</v></c>', f'<c t="inlineStr"><is>{name}</is></c>'):
        assert losses(saved(with_xml(f"<row>{cell}</row>{ROWS}{formula}", f"<si/><si>{name}</si>"))) == [95, 97, 99]


def test_a_far_cell_does_not_fill_the_sheet(saved):
    assert losses(saved(with_xml(ROWS * 3 + '<row r="1048576"><c r="XFD1048576"/></row>')), 1) == [95, 97] * 3


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (with_xml(ROWS + '<row r="1048577"/>'), "1,048,576 rows"),
        (with_xml(ROWS, "<si/>" * 150_000 + "<unparsed"), "150,000 XML elements"),
        (with_xml(ROWS + '<row><c r="ZZZ3"/></row>'), "line 3 is over the limit of 16,384 columns"),
        (with_xml(ROWS + '<row><c r="XFD3"/></row>' * 9), "100,000 cells"),
        (with_xml(ROWS + '<row><c t="s"><v>0</v></c></row>' * 200, f"<si><t>{'a' * 30_000}</t></si>"), "of 4 MB"),
        (with_xml(ROWS + f"""<row>{'<c t="s"><v>0</v></c>' * 40}</row>""", f"<si><t>{'a' * 30_000}</t></si>"), "1 MB"),
        (with_xml(ROWS, f"<si><t>{'a' * 2**21}</t></si>"), "a cell of over 1 MB"),
        (with_xml(ROWS + "<a>" * 50_000), "too deep"),
        (with_xml(ROWS, prologue='<!DOCTYPE a [<!ENTITY b "c">]>'), "DOCTYPE"),
        (with_xml(ROWS + '<row><c t="s"><v>7</v></c></row>'), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_small_workbook_cannot_stand_for_a_huge_table(saved, monkeypatch, parts, words):
    monkeypatch.setattr(limits, "MOST_SPARSE_CELLS", 100_000)
    monkeypatch.setattr(limits, "MOST_XML_ELEMENTS", 150_000)
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 4 * 2**20)
    with pytest.raises(InputError, match=f"log.xlsx: .*{words}"):
        losses(saved(parts), 1)
