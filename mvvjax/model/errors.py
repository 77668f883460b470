"""The one error that bad input raises."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Bad input. The message names the key, and the file where there is one."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    choices = list(known)
    near = difflib.get_close_matches(str(word).lower(), choices, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(choices)}"


def first_few(names: Sequence[str], most: int = 8) -> str:
    """For a message about a file, which can hold thousands."""
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)


def named_users(users: Iterable[int], most: int = 8) -> str:
    """From their indices."""
    numbers = [str(user + 1) for user in users]
    more = f" and {len(numbers) - most} more" * (len(numbers) > most)
    return f"user{'s' * (len(numbers) > 1)} {', '.join(numbers[:most])}{more}"


def check_choice(key: str, word: object, known: Iterable[str]) -> None:
    choices = list(known)
    if not isinstance(word, str) or word not in choices:
        raise InputError(f"{key}: {word!r} is unknown; {suggestion(word, choices)}")
