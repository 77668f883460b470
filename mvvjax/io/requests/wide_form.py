"""A requests file with a row for each draw, and a column for each user."""

import numpy as np

from mvvjax.io.requests.table import Table, counts_from
from mvvjax.io.traces.name_words import names_a_label, names_a_time
from mvvjax.model.checks import MAX_VIEWS
from mvvjax.model.errors import InputError


def wide_requests(table: Table) -> tuple[np.ndarray, list[str]]:
    values, width = table.values[: table.body], len(table.names)
    places, left_out = list[int](), list[str]()
    for place, has_numbers in enumerate(table.has_numbers):
        # A column that is only empty is a user with no requests, unless it comes first.
        if not has_numbers and (table.first_texts[place] or not places):
            left_out.append(f"{table.title(place)}, which holds no number")
        elif has_numbers and _is_label(place, table.names, values, is_first=not places):
            left_out.append(f"{table.title(place)}, which counts or times the rows")
        else:
            places.append(place)
    if not places:
        raise InputError("has no column of view numbers")
    requests = values if len(places) == width else values.take(places, axis=1)
    if (is_absent := np.isnan(requests)).any():
        row, user = divmod(int(is_absent.argmax()), len(places))
        raise table.refusal(row, places[user], f"user {user + 1}")
    remarks = []
    if left_out:
        remarks = [f"{len(places):,} of its {width:,} columns are read as users. Left out: {'; '.join(left_out)}."]
        remarks[0] += ' If one of those tells viewers apart, name it "viewer".' * (len(places) == 1)
    doubtful = (place for place in places if _may_be_label(table.names[place], is_first=place == places[0]))
    remarks += [f"{table.title(place)} is read as a user. If it labels the rows, delete it." for place in doubtful]
    return requests, remarks + table.closing_remarks(len(table.values) - table.body)


def _is_label(place: int, names: list[str | None], table: np.ndarray, is_first: bool) -> bool:
    """Whether a column counts or times the rows. A name alone does not settle it, since a user could have that name."""
    name, values = names[place], table[:, place]
    if place == 0 and counts_from(0, values):
        return True
    if name is None or not _may_be_label(name, is_first):
        return False
    values = values[~np.isnan(values)]
    if values.min() < 1 or values.max() > MAX_VIEWS:
        return True
    if len(name) == 1 and names[place + 1 : place + 2] == [chr(ord(name) + 1)]:  # as in i, j, k
        return False
    if not names_a_time(name) and (values % 1).any():
        return False
    if not name:  # pandas keeps each row's label when it sorts or shuffles them
        return len(np.unique(values)) == len(values)
    steps = np.diff(values)
    # A count may start again, as when two runs are joined.
    is_restart = (steps < 0) & (values[1:] == values[0])
    return bool(len(values) == 1 or (steps > 0).any() and ((steps >= 0).all() or ((steps == 1) | is_restart).all()))


def _may_be_label(name: str | None, is_first: bool) -> bool:
    """After the first user, a column with no name is a user too, and so is one named by a letter other than t."""
    if name is None or len(name) < 2 and name != "t" and not is_first:
        return False
    return not name or names_a_label(name)
