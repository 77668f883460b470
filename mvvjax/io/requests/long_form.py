"""A requests file with a row for each viewer and instant, as viewer studies are saved. Each instant is a draw."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mvvjax.io.requests.table import Table, counts_from
from mvvjax.io.traces.log_cells import plain, starts_like_number
from mvvjax.io.traces.name_words import names_a_label, names_a_view, names_a_viewer
from mvvjax.model.errors import InputError, first_few

# Where no name tells the viewers' column, it and the instants' must fill this share of their grid.
# With more rows than this, chance would repeat a pair, so a lower share will do.
_FULL_SHARE, _FEW_ROWS, _LOWER_SHARE = 0.9, 20, 0.5
_MOST_TRIES = 64


class _Column(NamedTuple):
    codes: np.ndarray  # of each row, from 0
    labels: list[str] | np.ndarray  # of each code: numbers in rising order, or texts as they first appear

    def label(self, code: int) -> str:
        return f"{own!r:.40}" if isinstance(own := self.labels[code], str) else f"{own:.15g}"


class _Roles(NamedTuple):
    instant: int | None  # None if a viewer's n-th row is instant n
    viewer: int
    view: int


_Columns = Callable[[int], _Column]


def long_requests(table: Table) -> tuple[np.ndarray, list[str]] | None:
    """None for a table of another form."""
    column = functools.lru_cache(8)(functools.partial(_column, table))
    if (roles := _roles(table, column)) is None:
        return None
    viewers, instants = column(roles.viewer), _instants(roles, column)
    # A viewer named Max is no row of statistics, and is told from one by its instants.
    closing = instants.codes[table.body :]
    is_viewer = np.isin(closing, instants.codes[: table.body]).all() and (roles.instant is not None or closing.any())
    rows = len(table.values) if is_viewer else table.body
    order = np.lexsort((viewers.codes[:rows], instants.codes[:rows]))
    viewer, instant, views = viewers.codes[order], instants.codes[order], table.values[order, roles.view]
    for place in np.flatnonzero(np.isnan(views))[:1]:
        raise table.refusal(order[place], roles.view, f"viewer {viewers.label(viewer[place])}")
    for place in np.flatnonzero((np.diff(viewer) == 0) & (np.diff(instant) == 0))[:1] + 1:
        raise InputError(
            f"line {table.lines[order[place]]}: viewer {viewers.label(viewer[place])} has a second row at the instant "
            f"{instants.label(instant[place])}; keep one video or session, and one row for each viewer and instant"
        )
    present, counts = np.unique(viewer), np.bincount(instant)
    is_full = counts == len(present)
    if 2 * (full := int(is_full.sum())) < (total := int(np.count_nonzero(counts))):
        rarest = viewers.label(present[np.bincount(viewer)[present].argmin()])
        raise InputError(
            f"has a row for each viewer and instant, but only {full:,} of its {total:,} instants have all "
            f"{len(present):,} viewers, and {rarest} has the fewest; put their times on one grid, or keep the viewers "
            "who watched throughout"
        )
    remark = _how_read(table, roles, [viewers.label(code) for code in present], full, total)
    return views[is_full[instant]].reshape(full, -1), [remark, *table.closing_remarks(len(table.values) - rows)]


def _how_read(table: Table, roles: _Roles, viewers: list[str], draws: int, instants: int) -> str:
    order = "each viewer's rows in turn" if roles.instant is None else f"the instants of {table.title(roles.instant)}"
    left_out = [table.title(place) for place in range(len(table.names)) if place not in roles]
    left_out += [f"{instants - draws:,} of its {instants:,} instants, which lack a viewer"] * (draws < instants)
    remark = (
        f"read as a row for each viewer and instant, with the views in {table.title(roles.view)}. Its {len(viewers):,} "
        f"users are those of {table.title(roles.viewer)}: {first_few(viewers)}. Its {draws:,} draws are {order}."
    )
    return f"{remark} Left out: {'; '.join(left_out)}." if left_out else remark


def _column(table: Table, place: int) -> _Column:
    if not np.isnan(table.values[: table.body, place]).any():
        labels, codes = np.unique(table.values[:, place], return_inverse=True)
        return _Column(codes, labels)
    known: dict[str, tuple[int, str]] = {}
    code_of = functools.lru_cache(4096)(lambda cell: known.setdefault(plain(cell), (len(known), cell))[0])
    return _Column(np.fromiter(map(code_of, table.cells(place)), int), [cell for _, cell in known.values()])


def _instants(roles: _Roles, column: _Columns) -> _Column:
    if roles.instant is not None:
        return column(roles.instant)
    order = np.argsort(viewer := column(roles.viewer).codes, kind="stable")
    turns = np.empty_like(viewer)
    turns[order] = np.arange(len(viewer)) - np.searchsorted(viewer[order], viewer[order])
    return _Column(turns, np.arange(turns.max() + 1.0))


def _roles(table: Table, column: _Columns) -> _Roles | None:
    names, values = [name or "" for name in table.names], table.values[: table.body]
    has_numbers, is_whole = table.has_numbers, functools.partial(_is_whole, values)
    # An index, as pandas and R write one, has no role.
    is_indexed = table.names[0] == "" or counts_from(0, values[:, 0]) and not names_a_viewer(names[0])
    places = [
        each
        for each in range(is_indexed and len(names) > 2, len(names))
        if has_numbers[each] or table.first_texts[each]
    ]
    views = [each for each in places if has_numbers[each] and names_a_view(names[each])]
    viewers = [each for each in places if names_a_viewer(names[each]) and is_whole(each)]
    clocks = [each for each in places if each not in views + viewers and _is_clock(table, each)]
    if len(views) != 1:
        views = [each for each in places if has_numbers[each] and each not in clocks + viewers]

    def filled_share(roles: _Roles) -> float:
        viewer, instant = (each.codes[: table.body] for each in (column(roles.viewer), _instants(roles, column)))
        pairs, counts = (instant * (viewer.max() + 1) + viewer), [len(np.unique(each)) for each in (viewer, instant)]
        return len(viewer) / np.prod(counts) if min(counts) > 1 and len(np.unique(pairs)) == len(pairs) else 0

    if viewers and len(views) > 1 and column(viewers[0]).codes[: table.body].any():
        listed = first_few([table.title(each) for each in views])
        raise InputError(
            f'{table.title(viewers[0])} names viewers, and their views could be in {listed}; name that column "view", '
            "or give each user a column and each draw a row"
        )
    if viewers and len(views) == 1:
        timed = [_Roles(each, viewers[0], views[0]) for each in clocks if not counts_from(1, values[:, each])]
        return max(timed, key=filled_share, default=_Roles(None, viewers[0], views[0]))
    for roles in _unnamed_roles(table, places, clocks, views):
        # In a few rows, two users' views can fill a grid by chance, but seldom with numbers that count.
        in_doubt = [each for each in roles[:2] if each is not None and each not in clocks and has_numbers[each]]
        is_few = table.body <= _FEW_ROWS
        if not all(is_whole(each) and (not is_few or _counts(values[:, each])) for each in in_doubt):
            continue
        if (share := filled_share(roles)) >= (_FULL_SHARE if is_few else _LOWER_SHARE) and len(in_doubt) < 2:
            return roles
        if share == 1 and np.ptp(values[:, roles.view]) and not names[roles.viewer][-1:].isdigit():
            raise InputError(
                "could be three users, or a row for each viewer and instant; name its columns user1, user2 and "
                "user3, or else time, viewer and view"
            )
    return None


def _unnamed_roles(table: Table, places: list[int], clocks: list[int], views: list[int]) -> Iterator[_Roles]:
    """Those worth a try. With more than three columns, or with two, it must be plain which has the views."""
    if len(places) > 3 and len(views) > 1:
        return
    viewers = [each for each in places if each not in clocks or (table.names[each] or "").casefold() == "id"]
    numbered = (each for each in places if table.has_numbers[each])
    instants: list[int | None] = [*(clocks or numbered)] if len(places) > 2 else [None]
    for instant, viewer, view in itertools.islice(itertools.product(instants, viewers, views), _MOST_TRIES):
        is_plain = instant is not None or not table.has_numbers[viewer] and names_a_view(table.names[view] or "")
        if is_plain and len({instant, viewer, view}) == 3:
            yield _Roles(instant, viewer, view)


def _is_clock(table: Table, place: int) -> bool:
    is_dated = starts_like_number(table.first_texts[place]) and not table.has_numbers[place]
    return is_dated or names_a_label(table.names[place] or "")


def _counts(values: np.ndarray) -> bool:
    return values.min() <= 1 and counts_from(values.min(), np.unique(values))


def _is_whole(values: np.ndarray, place: int) -> bool:
    """True of text too."""
    return not (values[:, place] % 1 > 0).any()
