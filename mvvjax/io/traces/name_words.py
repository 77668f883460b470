"""What a column's name says that it holds. Only whole words count, so Brown is no row and Larsson no RSS."""

import re
import unicodedata

# Loggers run these together with the word that matters, as in "gpstime" and "pathloss".
_BEFORE = "gps|unix|epoch|utc|local|sys|system|sim|wall|run|up|elapsed|rel|abs|start|end|log|date|uhr|sub|rx|tx"
_AFTER = "s|ms|us|ns|sec|utc|stamp|stempel|step|slot|no|nr|num|number|count|name|id|idx|index"
_TIME = re.compile(rf"({_BEFORE})?(time|date|zeit|datum)({_AFTER})?")
_COUNT = re.compile(rf"({_BEFORE})?(index|seq|sequence|sample|slot|frame|draw|row)({_AFTER})?")
# These are too short to mean anything later in a name.
_NO_PERSON = r"(?!([A-Z]|Ms)(\. ?| )[A-Z][a-z])"  # such as "T. Brown"
_SHORT_TIME = re.compile(rf"{_NO_PERSON}\W*(?i:t|ts|sec|ms)(\W|_|$)")
_SHORT_COUNT = re.compile(rf"{_NO_PERSON}\W*?(?i:[nik#]|no|nr|id|idx)(\W|_|$)")
_RADIO = "ss|csi|nr|lte|rx|tx|ul|dl|avg|mean|cell|path|channel"
_MEASUREMENT = re.compile(rf"({_RADIO})*(rs[rs][piq]|rss|si?nr|dbm?|gain|loss|power|signal)(s|dbm?|strength|level)?")
_POWER = re.compile(rf"({_RADIO}|power)*(dbm|rsrp|rssi?|w|watts?)(dbm?)?")


def names_a_time(name: str) -> bool:
    return bool(_SHORT_TIME.match(name)) or _has_word(name, _TIME)


def names_a_counter(name: str) -> bool:
    """Of a column that counts or times the rows."""
    return names_a_time(name) or bool(_SHORT_COUNT.match(name)) or _has_word(name, _COUNT)


def names_a_measurement(name: str) -> bool:
    return _has_word(name, _MEASUREMENT)


def names_a_power(name: str) -> bool:
    return _has_word(name, _POWER)


def _has_word(name: str, word: re.Pattern[str]) -> bool:
    runs = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", name))
    humps = [hump for run in runs if run.isascii() for hump in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", run)]
    return any(word.fullmatch(each.casefold()) for each in (*runs, *humps))
