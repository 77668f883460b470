"""Viewer studies, with a row for each viewer and instant, and the columns that a requests file leaves out."""

import numpy as np
import pytest

from mvvjax import InputError
from mvvjax.io.requests.file import read_requests

RIGHT = [[1.4, 3.2, 4], [1.6, 3, 4.2], [2, 3, 5]]
PEOPLE = ["Brown", "Åsa", "Max"]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "q.csv").write_text(text, encoding="utf-8")
        remarks = []
        return read_requests(tmp_path / "q.csv", report=remarks.append).tolist(), " ".join(remarks)

    return read


def study(header, form, by_viewer=False, without=()):
    pairs = sorted(np.ndindex(3, 3), key=lambda pair: pair[::-1] if by_viewer else pair)
    rows = [
        form.format(t=t, t1=t + 1, k=k, k1=k + 1, who=PEOPLE[k], view=RIGHT[t][k], row=row, row1=row + 1)
        for row, (t, k) in enumerate(pairs)
        if (t, k) not in without
    ]
    return "\n".join(filter(None, [header, *rows])) + "\n"


@pytest.mark.parametrize("by_viewer", [False, True])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("frame,viewer,view", "{t1},{k1},{view}"),
        ("User ID;Time (s);Viewpoint", "{who};{t},5;{view}"),
        ("view,participant,timestamp", "{view},P{k},2025-03-01 10:00:0{t}"),
        (",slot,subject,angle", "{row},{t},{k},{view}"),
        ("row,user,view", "{row1},{who},{view}"),
        ("video,user,time,yaw,view,sex", "Kendo,{who},{t},-{row},{view},x{k}"),
        ("time,frame,uid,view_id", "{t}.0{k},{t},{k},{view}"),
        ("viewer,view", "{who},{view}"),
        ("name,view", "{who},{view}"),
        ("frame,id,view", "{t},{k1},{view}"),
        ("Zeit,Proband,Ansicht", "{t},{k1},{view}"),
        ("t,who,yaw,view", "{t},{who},{row},{view}"),
        ("", "{t1},{who},{view}"),
        ("", "{who},{t1},{view}"),
        ("", '{{"t": {t}, "user": "{who}", "view": {view}}}'),
    ],
)
def test_a_row_for_each_viewer_and_instant_is_turned_round(read, header, form, by_viewer):
    requests, remark = read(study(header, form, by_viewer))
    assert requests == RIGHT and "Its 3 users" in remark and "Its 3 draws" in remark


def test_a_viewer_s_name_can_change_its_spelling(read):
    assert read(study("t,viewer,view", "{t},{who},{view}").replace("Åsa", "a\u030aSA", 1))[0] == RIGHT


def test_shuffled_rows_give_the_same_draws(read):
    views = np.random.default_rng(0).integers(5, 26, (40, 7)) / 5
    rows = np.random.default_rng(1).permutation([f"{k},{t / 10},{view}" for (t, k), view in np.ndenumerate(views)])
    assert read("\n".join(["viewer,time,view", *rows]))[0] == views.tolist()


def test_one_instant_is_one_draw_and_unknown_names_allow_for_gaps(read):
    assert read("viewer,time,view\n0,5,1.4\n1,5,2\n2,5,3\n")[0] == [[1.4, 2, 3]]
    rows = [f"{t},{k},{1 + k / 5}" for t in range(10) for k in (1, 2, 3) if t < 6 or k < 3]
    assert read("\n".join(["Zeit,Proband,Ansicht", *rows]))[0] == [[1.2, 1.4, 1.6]] * 6


def test_whatever_is_left_out_is_named(read):
    requests, remark = read(study("user,t,yaw,view", "{who},{t},{row},{view}", without=[(1, 0)]) + "Mean,,4,3\n")
    assert requests == RIGHT[::2]
    assert all(words in remark for words in ("column 3 ('yaw')", "1 of its 3 instants", "the last 1 of its rows"))
    notes = [f"note{each}" for each in range(12)]
    requests, remark = read(f"a,{','.join(notes)},b\n" + f"1,{'late,' * 12}2\n" * 2)
    assert requests == [[1, 2]] * 2 and all(repr(note) in remark for note in notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (study("t,viewer,view", "{t}.{k},{who},{view}"), "only 0 of its 9 instants"),
        (study("t,viewer,view", "{t},{who},{view}") + "1,Åsa,2\n", "line 11: viewer 'Åsa' has a second row"),
        (study("t,viewer,view", "{t},{who},{view}").replace("4.2", "left"), "line 7: viewer 'Max': 'left' is not"),
        (study("t,viewer,yaw,pitch", "{t},{who},{view},{row}"), 'name that column "view"'),
        (study("", "{t1},{k1},{view}"), "could be three users"),
        (study("a,b,c", "{t1},{k1},{view}"), "could be three users"),
    ],
)
def test_a_study_that_is_in_doubt_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "right"),
    [
        (study("user1,user2,user3", "{t1},{k1},{view}"), [[t + 1, k + 1, RIGHT[t][k]] for t, k in np.ndindex(3, 3)]),
        ("run,slot,ana,bo\n" + "A,1,1,2\nA,2,1,3\nB,1,2,2\nB,2,3,3\n", [[1, 2], [1, 3], [2, 2], [3, 3]]),
        ("time,ana,bo\n0,1,2\n0,1,3\n1,2,2\n", [[1, 2], [1, 3], [2, 2]]),
        ("day,ana\nMon,1\nMon,2\nTue,3\nTue,1\n", [[1], [2], [3], [1]]),
        ("time,user\n0,1\n1,2\n", [[1], [2]]),
        ("ana,bo,slot\n1.4,2,1\n1.6,2,2\n3,3,3\n", [[1.4, 2], [1.6, 2], [3, 3]]),
        ("ana,time,bo\n1.4,10:00:01,2\n1.6,10:00:02,2\n", [[1.4, 2], [1.6, 2]]),
        ("ana,bo,t\n1.4,2,0\n1.6,2,0.1\n", [[1.4, 2], [1.6, 2]]),
    ],
)
def test_a_column_for_each_user_stays_so_and_a_clock_can_stand_anywhere(read, text, right):
    assert read(text)[0] == right
