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
_DEVICE_WORD = "ue|user|device|phone|node|sta|station|client|handset"
_DEVICE = re.compile(rf"{_DEVICE_WORD}|(.* )?(({_DEVICE_WORD}) ?(id|idx|index|name)|(c?rnti|imsi|imei)( ?id)?)")
_LABEL = r"( ?(id|idx|index|name|no|nr|number))?"
_VIEWER = re.compile(rf"(viewer|user|participant|subject|person|spectator|client|ue){_LABEL}|[up]id")
_VIEW = re.compile(rf"(requested ?)?(view(point)?|camera|request){_LABEL}")
_LINEAR, _DECIBELS = re.compile(rf"({_RADIO}|si?nr|gain)*lin(ear)?"), re.compile(r".*dbm?")
_POWER = re.compile(rf"({_RADIO}|power)*(dbm|rsrp|rssi?|w|watts?)(dbm?)?")


def names_a_time(name: str) -> bool:
    return bool(_SHORT_TIME.match(name)) or _has_word(name, _TIME)


def names_a_counter(name: str) -> bool:
    """Of a column that counts or times the rows."""
    return names_a_time(name) or bool(_SHORT_COUNT.match(name)) or _has_word(name, _COUNT)


def names_a_label(name: str) -> bool:
    """Of the rows of a requests file, where a name such as "slot 2" is a user's."""
    return names_a_counter(name) and not name[-1].isdigit()


def names_a_measurement(name: str) -> bool:
    return _has_word(name, _MEASUREMENT)


def names_a_power(name: str) -> bool:
    return _has_word(name, _POWER)


def names_a_device(name: str) -> bool:
    return _is_all(name, _DEVICE)


def names_a_viewer(name: str) -> bool:
    return _is_all(name, _VIEWER)


def names_a_view(name: str) -> bool:
    return _is_all(name, _VIEW)


def names_decibels(name: str) -> bool:
    return _has_word(name, _DECIBELS) or "dB" in name


def names_a_linear_value(name: str) -> bool:
    return _has_word(name, _LINEAR) and name.strip().casefold() != "lin" and not names_decibels(name)


def _is_all(name: str, words: re.Pattern[str]) -> bool:
    return bool(words.fullmatch(" ".join(re.findall(r"[^\W_]+", name.casefold()))))


def _has_word(name: str, word: re.Pattern[str]) -> bool:
    runs = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", name))
    humps = [hump for run in runs if run.isascii() for hump in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", run)]
    return any(word.fullmatch(each.casefold()) for each in (*runs, *humps))
