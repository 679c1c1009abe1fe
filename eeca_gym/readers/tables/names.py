"""What a column's name says that it holds."""

import itertools
import math
import re
import string
from functools import lru_cache

_WORDS = {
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
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
RECEIVING = {"dst", "dest", "destination", "rx", "receiver", "to"}
_LENGTHS = {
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
METRES = {name: metres for names, metres in _LENGTHS.items() for name in names.split()}
SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs", "microseconds"), 1e-6),
    **{"ns": 1e-9, "minute": 60.0, "minutes": 60.0, "hour": 3600.0, "hours": 3600.0},
}
DEGREES = ("deg", "degree", "degrees", "°")
_UNITS = "s ms us ns sec seconds utc hz khz mhz ghz db dbm w mw"
UNITS = {*_UNITS.split(), *METRES, *DEGREES}
_FILLERS = {*UNITS, "id", "idx", "index", "no", "nr", "num", "number", "name", "label", "addr", "address"}
# Only these say which axis a numbered name belongs to. AP1 or job1 could be on either.
_STEMS = {
    **dict.fromkeys(("snapshot", "time", "frame", "slot", "sample", "sweep", "trial"), "snapshot"),
    **dict.fromkeys(("user", "ue", "link", "pair", "node", "mote", "device", "sta", "client"), "user"),
    **dict.fromkeys(("channel", "chan", "ch", "subcarrier", "sc", "freq", "rb", "prb", "tone"), "channel"),
    **dict.fromkeys(("hz", "khz", "mhz", "ghz"), "channel"),
}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|#", re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z][a-z]|ID)", " ", name).lower())


def _of_a_word(word: str) -> str:
    shorter = word, word.removesuffix("s"), re.sub(r"(id|index|idx|no|num)$", "", word)
    return next(
        (_MEANINGS[each] for each in shorter if each in _MEANINGS and (len(each) > 1 or each == word)), ""
    )


@lru_cache(4096)
def meaning(name: str) -> str:
    """A key of _WORDS, or nothing. A name with a number in it is one of a series, and has none."""
    if re.fullmatch(r"|unnamed: \d+|level_\d|row labels|user\W*channels?", name, re.IGNORECASE):
        return "index"
    name = re.split(r"[\\/(\[]", name)[0]  # without units, or a corner's second half
    if re.search(r"\d", name) or not (found := words(name)):
        return ""
    while len(found) > 1 and found[-1].removesuffix("s") in _FILLERS | {""}:
        found.pop()
    meanings = list(map(_of_a_word, found))
    if found[-2:] == ["tx", "power"] or "other" in meanings:
        return "other"
    if "summary" in meanings:
        return "value" if "value" in meanings else "summary"
    return meanings[-1]


def series_meaning(name: str) -> str:
    """The axis that a name such as UE3 counts along, or else what such columns hold."""
    found = words(name) if re.search(r"\d", name) else []
    axes, meanings = {_STEMS[word] for word in found if word in _STEMS}, set(map(_of_a_word, found))
    if "other" in meanings:
        return "other"
    return "several axes" if len(axes) > 1 else axes.pop() if axes else "value" * ("value" in meanings)


def lettered(names: list[str]) -> int:
    """How many of the last names run through the alphabet, as A to H do. There F is no frequency."""
    last = itertools.takewhile(lambda name: len(name) == 1, reversed(names))
    letters = "".join(last)[::-1].lower()
    return len(letters) * (len(letters) > 2 and letters in string.ascii_lowercase and letters != "xyz")


def count_along_two_axes(names: list[str]) -> bool:
    """Whether two numbers in the names run through a grid, as those of H_1_1 to H_4_8 do."""
    numbers = [tuple(re.findall(r"\d+(?:[.,]\d+)?", name)) for name in names]
    if len(set(map(len, numbers))) > 1:
        return False
    sizes = [len(set(place)) for place in zip(*numbers, strict=True)]
    return sum(size > 1 for size in sizes) > 1 and math.prod(sizes) == len(set(numbers))
