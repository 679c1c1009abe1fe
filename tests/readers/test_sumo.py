"""SUMO's floating-car data. The real SUMO wrote the traces in the folder `sumo`."""

import gzip
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import networks, play

from eeca_gym import InputError, make_scenario

TRACES = Path(__file__).parent / "sumo"
XML = (TRACES / "fcd.xml").read_text()
LINKS = [("car.0", "bus1"), ("car.1", "walker"), ("car.2", "car.1")]
STEP = '<timestep time="{}">{}</timestep>'
VEHICLE = '<vehicle id="{}" x="{}" y="{}"/>'


def seen_by_second():
    steps = ElementTree.fromstring(XML)
    return [
        {each.get("id"): np.array([each.get("x"), each.get("y")], float) for each in step} for step in steps
    ]


def fcd(*steps):
    body = "".join(STEP.format(time, "".join(VEHICLE.format(*each) for each in seen)) for time, seen in steps)
    return f"<fcd-export>{body}</fcd-export>"


@pytest.fixture
def read(tmp_path):
    def read(text, links="a:b", name="fcd.xml", **settings):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return make_scenario("spatial-12", positions=tmp_path / name, links=links, **settings)

    return read


@pytest.mark.parametrize("name", ["fcd.xml", "fcd.csv", "xml2csv.csv"])
def test_vehicles_move_between_the_steps_and_are_absent_off_the_road(name):
    seen = seen_by_second()
    # The vehicles are on the road from second 2 to second 19, and the episode covers exactly that time.
    net = networks(task="spatial-12", positions=TRACES / name, links=LINKS, slot_s=0.25, slots=69)
    absences = []
    for number, slot in enumerate(play(net, "dcf")):
        second, progress = divmod(2 + number / 4, 1)
        before, after = seen[int(second)], seen[int(second) + (progress > 0)]
        for user, ends in enumerate(LINKS):
            is_present = all(end in before and end in after for end in ends)
            assert slot.absent[0, user] != is_present
            if is_present:
                expected = [(1 - progress) * before[end] + progress * after[end] for end in ends]
                assert slot.links.positions[0, user] == pytest.approx(np.ravel(expected))
            else:
                assert slot.channel[0, user] == -1 and slot.energy_j[0, user] == 0
        absences.append(slot.absent[0, 0])
    assert absences[0] and not absences[20] and absences[-1]


def test_other_spellings_of_the_same_trace(read):
    original = make_scenario("spatial-12", positions=TRACES / "fcd.xml", links=LINKS)
    header, rows = (TRACES / "fcd.csv").read_text().split("\n", 1)
    with_units = header.upper().replace("_X", "_X (m)").replace("_TIME", "_TIME [s]")
    plain_header = header.replace("timestep_", "").replace("vehicle_", "")
    for text, name in [
        (gzip.compress(XML.encode()), "fcd.xml.gz"),
        (XML, "fcd"),
        (XML.replace('time="', 'time="00:00:'), "clock.xml"),
        (f"Rush hour\n\n{with_units}\n\n{rows}".replace(";", "\t"), "fcd.tsv"),
        (f"{header}\n{rows}".replace(";", ","), "commas.csv"),
        (f"{plain_header}\n{rows}", "plain.csv"),
    ]:
        assert read(text, LINKS, name) == original, name


def test_a_vehicle_is_absent_while_it_is_missing_from_the_steps(read):
    both, one = [("a", 0, 0), ("b", 50, 0)], [("a", 0, 0)]
    scenario = read(fcd((0, both), (1, one), (2, []), (3, both), (4, both)))
    assert scenario.link_present.ravel().tolist() == [True, False, False, True, True]


def test_a_rule_links_each_vehicle_to_its_nearest_at_the_start_of_an_episode():
    seen = seen_by_second()
    names = list(dict.fromkeys(name for step in seen for name in step))
    net = networks(
        40, task="spatial-12", positions=TRACES / "fcd.xml", links="all:nearest", slot_s=1, slots=3
    )
    slots = play(net, "random")
    for network in range(40):
        user = slots[0].absent[network].argmin()
        place = slots[0].links.positions[network, user, :2]
        start = next(
            second for second, step in enumerate(seen) if np.array_equal(step.get(names[user]), place)
        )
        for user in np.flatnonzero(~slots[0].absent[network]):
            name, now = names[user], seen[start]
            others = [other for other in now if other != name]
            partner = min(
                others, key=lambda other: (other not in seen[start + 1], np.hypot(*now[other] - now[name]))
            )
            for step, slot in zip(seen[start:], slots, strict=False):
                assert slot.absent[network, user] != (name in step and partner in step)
                if not slot.absent[network, user]:
                    assert slot.links.positions[network, user].tolist() == [*step[name], *step[partner]]


def test_degrees_are_projected_if_sumo_or_the_user_says_so(read):
    text = fcd((0, [("a", 10, 0), ("b", 10.001, 0)]))
    stated = read(text, columns="longitude=x,latitude=y")
    assert stated.positions.ravel() == pytest.approx([0, 0, 111.32, 0], abs=0.01)
    assert read(f'<!-- <fcd-output.geo value="true"/> -->{text}') == stated


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><fcd-export>&b;</fcd-export>', "XML entities"),
        ('<!DOCTYPE x [<!ENTITY a SYSTEM "other.txt">]><fcd-export>&a;</fcd-export>', "XML entities"),
        ("<fcd-export>&a;</fcd-export>", "undefined entity"),
        ('<?xml version="1.0" encoding="nonsense"?><fcd-export/>', "not complete, valid XML"),
        (XML[:3000], "If SUMO was interrupted"),
        ("<routes/>", "begins with <routes>.*--fcd-output"),
        (fcd((0, [])), "holds no position"),
        (fcd((0, [("a", "", 1)])), "line 1: this vehicle has x=''"),
        (fcd((0, [("a", "nan", 1)])), "not a finite number"),
        (fcd(("soon", [("a", 1, 1)])), "the time 'soon'"),
        (fcd((0, [("a", 1, 1), ("a", 2, 2)])), "'a' repeats"),
        ("<fcd-export>" + "<a>" * 100, "far deeper"),
        ("<fcd-export " + " ".join(f'a{n}=""' for n in range(400_000)), "far longer"),
    ],
    ids=range(13),
)
def test_a_file_that_cannot_be_used_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "steps",
    [
        [(time, [(f"v{n}", n, time) for n in range(100)]) for time in range(800)],
        [(time, [(f"v{time // 2 + n}", 9 * n, 0) for n in range(2)]) for time in range(3000)],
        [(time, [("a", 0, 0), ("b", 9, 0)]) for time in (*range(9), 10**8)],
    ],
    ids=["many rows", "many vehicles", "a long pause"],
)
def test_a_large_trace_is_refused_within_the_memory_limit(read, monkeypatch, steps):
    text = fcd(*steps).encode()
    read(fcd((0, [("a", 0, 0), ("b", 9, 0)])))  # Importing and compiling must not count.
    monkeypatch.setenv("EECA_GYM_MEMORY_GB", "0.015")
    tracemalloc.start()
    with pytest.raises(InputError, match="over the memory limit"):
        read(text, "all:nearest", users=2)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 15e6
