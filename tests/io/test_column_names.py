"""A column's name counts by its whole words, and a requests file loses no user to one."""

import pytest

from mvvjax import InputError, read_trace
from mvvjax.io.requests.file import read_requests


@pytest.fixture
def read(tmp_path):
    def read(name, firsts, others="j,k"):
        (tmp_path / "q.csv").write_text(f"{name},{others}\n" + "".join(f"{first},2,3\n" for first in firsts))
        remarks = []
        return read_requests(tmp_path / "q.csv", report=remarks.append).tolist(), remarks

    return read


@pytest.mark.parametrize(
    "name", ["Brown", "Mortimer", "Slotkin", "Andrawes", "Candidate", "Rowan", "t1", "T. Brown", "K Lee", "Ms Smith"]
)
@pytest.mark.parametrize("views", [[1, 2, 3], [2.5, 1, 4], [1]])
def test_a_name_that_only_contains_a_label_s_word_is_a_user(read, name, views):
    assert read(name, views, "Smith,Jones") == ([[view, 2, 3] for view in views], [])


@pytest.mark.parametrize(
    ("name", "views"), [("Row", [3, 1, 2]), ("slot", [2, 2, 2]), ("n", [1.4, 2, 3]), ("", [2, 2, 1]), ("i", [1, 2, 3])]
)
def test_a_label_s_name_over_views_is_a_user_with_a_remark(read, name, views):
    requests, (remark,) = read(name, views)
    assert requests == [[view, 2, 3] for view in views]
    assert remark.startswith("q.csv: column 1") and "is read as a user" in remark


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("row", [1, 2, 3]),
        ("#", [1, 2, 3]),
        ("draw", [1]),
        ("frameNo", [10, 20, 40]),
        ("Slot number", [1, 2, 3, 1, 2]),
        ("GPS Time (s)", [1.5, 1.5, 2.25]),
        ("timestamp", [1700000002, 1700000001]),
        ("", [7, 2, 5]),
        ("anything", [0, 1, 2]),
    ],
)
def test_a_column_that_counts_is_left_out_with_a_remark(read, name, labels):
    requests, (remark,) = read(name, labels)
    assert requests == [[2, 3]] * len(labels)
    assert "2 of its 3 columns are read as users. Left out: column 1" in remark and name.strip("#") in remark


def test_a_column_of_text_is_left_out_with_a_remark(read):
    requests, (remark,) = read("a,note", ["1,late", "4,"])
    assert requests == [[1, 2, 3], [4, 2, 3]] and "column 2 ('note'), which holds no number" in remark


@pytest.mark.parametrize("first", ["Brown", "Larsson", "again"])
def test_part_of_a_name_does_not_decide_which_cell_is_unnamed(tmp_path, first):
    (tmp_path / "log").write_text(f"{first},Smith\n1,90,95\n2,89,96\n")
    with pytest.raises(InputError, match="may be a row's label"):
        read_trace(tmp_path / "log", "Smith", "path_loss_db")


@pytest.mark.parametrize(("name", "remarks"), [("Larsson", 0), ("Wattson", 0), ("ssRsrp", 1), ("RSSIdBm", 1)])
def test_only_a_whole_word_suggests_a_power(tmp_path, name, remarks):
    (tmp_path / "log").write_text(f"{name}\n-90\n-91\n")
    assert len(read_trace(tmp_path / "log", name, "gain_db").remarks) == remarks
