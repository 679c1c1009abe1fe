"""The vocabulary from which the contents of a column are guessed, given the column's name.

A user's table of measurements, such as a CSV file, must become an array with the axes (snapshots, users,
channels). A snapshot is the whole matrix of gains at one moment. A *series* is a set of columns whose names
differ only in a number, such as ch11, ch12 and ch13.

`meaning_of` gives a name one of these meanings:

- "snapshot", "user" or "channel": the column holds the labels of that axis.
- "index": the column labels or numbers the rows, but does not say what they are.
- "value": the column holds the measurements.
- "real" or "imaginary": the column holds one part of complex measurements.
- "summary": the column is computed from other columns, as a total or a mean is.
- "other": the column holds something that is not wanted, such as a coordinate or a temperature.
"""

import itertools
import math
import re
import string
from functools import lru_cache

_WORDS_BY_MEANING = {
    "snapshot": "snapshot time timestamp stamp datetime date t ts epoch elapsed frame slot timeslot "
    "timestep tick simtime "
    "sample sweep scan run trial repetition rep iteration iter step round realization "
    "realisation seq sequence asn day hour minute second episode measurement",
    "user": "user ue link flow pair node src dst source dest destination tx rx sender receiver transmitter "
    "mote device sensor station sta ap client mac host from to radio worker agent bssid",
    "channel": "channel chan chn ch freq frequency f subcarrier subchannel subband sc carrier band rb "
    "prb tone job task col column",
    "index": "id index idx no nr number row name label key unnamed rowname #",
    "value": "value val gain rssi rss rsrp power snr sinr db dbm h csi utility cost weight loss "
    "pathloss signal amplitude magnitude attenuation",
    "summary": "total sum mean average avg all overall median std stdev stddev min max minimum maximum best",
    "other": "x y z lat lon lng long latitude longitude alt altitude height distance dist pos position "
    "floor angle azimuth speed temp temperature humidity battery voltage pdr per lqi crc "
    "count noise phase note comment remark txpower bandwidth",
    "real": "re real",
    "imaginary": "im imag imaginary",
}
_MEANING_BY_WORD = {word: meaning for meaning, words in _WORDS_BY_MEANING.items() for word in words.split()}
TRANSMITTER_WORDS = {"src", "source", "tx", "transmitter", "sender", "from"}
RECEIVER_WORDS = {"dst", "dest", "destination", "rx", "receiver", "to"}
_METRES_BY_SPELLINGS = {
    "m metre metres meter meters": 1.0,
    "km kilometre kilometres kilometer kilometers": 1e3,
    "cm centimetres centimeters": 1e-2,
    "mm millimetres millimeters": 1e-3,
    "dm": 0.1,
    "in inch inches": 0.0254,
    "ft foot feet": 0.3048,
    "yd yard yards": 0.9144,
    "mi mile miles": 1609.344,
}
METRES_PER_UNIT = {unit: metres for units, metres in _METRES_BY_SPELLINGS.items() for unit in units.split()}
_SECONDS_BY_SPELLINGS = {
    "s sec second seconds": 1.0,
    "ms msec millisecond milliseconds": 1e-3,
    "us \u00b5s \u03bcs microseconds": 1e-6,  # Unicode has both a micro sign and a Greek mu.
    "ns": 1e-9,
    "minute minutes": 60.0,
    "hour hours": 3600.0,
}
SECONDS_PER_UNIT = {
    unit: seconds for units, seconds in _SECONDS_BY_SPELLINGS.items() for unit in units.split()
}
DEGREES = ("deg", "degree", "degrees", "°")
_OTHER_UNITS = "s ms us ns sec seconds utc hz khz mhz ghz db dbm w mw"
UNITS = {*_OTHER_UNITS.split(), *METRES_PER_UNIT, *DEGREES}
# These words add nothing at the end of a name, so that "user id" means "user" and "time ms" means "time".
_SUFFIX_WORDS = {
    *UNITS,
    "id",
    "idx",
    "index",
    "no",
    "nr",
    "num",
    "number",
    "name",
    "label",
    "addr",
    "address",
}
# Only these words show which axis a series such as UE1, UE2 runs along. AP1 or job1 could be on either axis.
_SERIES_WORDS_BY_AXIS = {
    "snapshot": "snapshot time frame slot sample sweep trial",
    "user": "user ue link pair node mote device sta client",
    "channel": "channel chan ch subcarrier sc freq rb prb tone hz khz mhz ghz",
}
_AXIS_BY_SERIES_WORD = {word: axis for axis, words in _SERIES_WORDS_BY_AXIS.items() for word in words.split()}


def words_in(name: str) -> list[str]:
    """Split a name into lower-case words and drop its digits, so that "RxNode_2" gives ["rx", "node"]."""
    with_camel_case_split = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z][a-z]|ID)", " ", name)
    return re.findall(r"[^\W\d_]+|#", with_camel_case_split.lower())


def _meaning_of_word(word: str) -> str:
    """Return the meaning of one word, or "". The word may be a plural, or have an ending as "nodeid" has."""
    if word in _MEANING_BY_WORD:
        return _MEANING_BY_WORD[word]
    for stem in (word.removesuffix("s"), re.sub(r"(id|index|idx|no|num)$", "", word)):
        if len(stem) > 1 and stem in _MEANING_BY_WORD:  # One letter is too little: "fs" is not a plural of f.
            return _MEANING_BY_WORD[stem]
    return ""


@lru_cache(4096)
def meaning_of(name: str) -> str:
    """Return the meaning of a column's name, such as "user" or "value", or "" if it is unknown.

    A name with a number in it, such as "ch11", belongs to a series. It has no meaning here, and
    `series_meaning_of` handles it.
    """
    # pandas and spreadsheets give these names, or an empty one, to the column that labels the rows.
    if re.fullmatch(r"|unnamed: \d+|level_\d|row labels|user\W*channels?", name, re.IGNORECASE):
        return "index"
    # This drops a unit in brackets. It also drops what follows a slash, because a table's top left cell may
    # name both the rows and the columns, as "node/frequency" does.
    name = re.split(r"[\\/(\[]", name)[0]
    words = words_in(name)
    if re.search(r"\d", name) or not words:
        return ""
    # Suffix words are dropped, also in the plural. A lone "s" is the unit of seconds.
    while len(words) > 1 and (words[-1] == "s" or words[-1].removesuffix("s") in _SUFFIX_WORDS):
        words.pop()
    meanings = list(map(_meaning_of_word, words))
    if words[-2:] == ["tx", "power"] or "other" in meanings:
        return "other"
    if "summary" in meanings:
        return "value" if "value" in meanings else "summary"  # "mean_rssi" is still a measurement.
    return meanings[-1]  # In an English name such as "channel gain", the last word says what the thing is.


def series_meaning_of(name: str) -> str:
    """Return what a numbered name says about the series that it belongs to.

    The result is the axis that the series runs along, such as "user" for "UE3". Otherwise it is "several
    axes" as for "user1_ch2", "value" as for "rssi_11", "other" as for "x1", or "" if nothing is known.
    """
    words = words_in(name) if re.search(r"\d", name) else []
    meanings = set(map(_meaning_of_word, words))
    if "other" in meanings:
        return "other"
    axes = {_AXIS_BY_SERIES_WORD[word] for word in words if word in _AXIS_BY_SERIES_WORD}
    if len(axes) > 1:
        return "several axes"
    if axes:
        return axes.pop()
    return "value" if "value" in meanings else ""


def count_lettered_columns(names: list[str]) -> int:
    """Return how many of the last names are consecutive letters, such as A to H, or 0 if fewer than 3 are.

    In such a run, F does not mean a frequency and H does not mean a channel coefficient. The names x, y, z
    are not counted, because they are coordinates.
    """
    last_names = itertools.takewhile(lambda name: len(name) == 1, reversed(names))
    letters = "".join(last_names)[::-1].lower()
    is_run = len(letters) > 2 and letters in string.ascii_lowercase and letters != "xyz"
    return len(letters) if is_run else 0


def run_along_two_axes(names: list[str]) -> bool:
    """Return whether two numbers in the names run through a full grid, as they do in H_1_1 to H_4_8."""
    numbers = [tuple(re.findall(r"\d+(?:[.,]\d+)?", name)) for name in names]
    if len(set(map(len, numbers))) > 1:
        return False
    sizes = [len(set(at_one_position)) for at_one_position in zip(*numbers, strict=True)]
    varying_positions = sum(size > 1 for size in sizes)
    has_every_combination = math.prod(sizes) == len(set(numbers))
    return varying_positions > 1 and has_every_combination
