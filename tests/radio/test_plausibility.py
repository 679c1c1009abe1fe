"""Positions, losses and gains that no real network has give a warning, and no others do."""

import runpy

import numpy as np
import pytest
from helpers import ROOT

from eeca_gym import TASKS, ScenarioWarning, draw_network, make_scenario

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
LINKS = np.array([[12, 14, 75, 31], [230, 85, 261, 132], [404, 311, 352, 333.0]])
WITH_HEIGHTS = np.insert(LINKS, [2, 4], [25, 1.5], axis=1)
FADES = np.random.default_rng(0).normal(size=(6, 6, 3, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]
AXES = {"axes": "receivers,transmitters,channels"}
FLATS = {"path_loss": "tgax-residential"}


def distance_m(transmitters, receivers):
    return np.maximum(np.linalg.norm(transmitters - receivers, axis=-1), 1)


def unit_fades(rng, shape):
    return rng.exponential(size=shape)


IMPLAUSIBLE = {
    "degrees": ({"positions": [2.35, 48.85] * 2 + LINKS / 1e5}, "degrees.*kilometres"),
    "kilometres": ({"positions": LINKS / 1000}, "degrees.*kilometres"),
    "kilometres and heights": ({"positions": WITH_HEIGHTS / ([1000, 1000, 1] * 2)}, "less than 1 m"),
    "a function in kilometres": (
        {"positions": lambda rng, users: rng.random((users, 4)) / 2},
        "less than 1 m",
    ),
    "id x y z": ({"positions": [[1, 3, 20, 2], [2, 50, 7, 2], [3, 80, 60, 2]]}, "first column.*counts up"),
    "ids with gaps": (
        {"positions": [[11, 3, 20, 2], [12, 50, 7, 2], [13, 8, 6, 2], [17, 9, 70, 1]]},
        "counts up",
    ),
    "x y z id": ({"positions": [[3, 20, 2, 0], [50, 7, 2, 1], [80, 60, 2, 2]]}, "last column.*counts up"),
    "time id x y": ({"positions": [[t, n, 40 * n + 3 * t, 90] for t in (0, 1) for n in (7, 8)]}, "counts up"),
    "a linear gain": ({"path_loss": lambda *ends: 1e-4 * distance_m(*ends) ** -3}, "must be in dB"),
    "a linear loss": ({"path_loss": lambda *ends: 1e4 * distance_m(*ends) ** 3}, "must be in dB"),
    "bels": ({"path_loss": lambda *ends: 4 + 3 * np.log10(distance_m(*ends))}, "must be in dB"),
    "normalised": ({"cross_gains": FADES, **AXES}, "normalize=True"),
    "normalised in dB": (
        {"cross_gains": 20 * np.log10(abs(FADES) / 4), "units": "db", **AXES},
        "normalize=True",
    ),
    "normalised to the peak": (
        {"cross_gains": np.diag([1, 1e-3, 1e-4])[..., None], **AXES},
        "normalize=True",
    ),
    "a normalised function": ({"cross_gains": unit_fades}, "normalize=True"),
    "normalised gains": ({"task": "ee-16", "gains": FADES[0]}, "--set noise_figure_db="),
    "two-way positions": ({"positions": [[0, 0, 40, 9], [40, 9, 0, 0]]}, "both sent and received"),
    "a ceiling": ({"positions": [[2, 2, 3.0, 7, 5, 1]], **FLATS}, "transmitter of link 0.*z = 3 m.*floors"),
    "a wall": (
        {"positions": [[2, 2, 7, 5], [14, 3, 17, 10]], **FLATS},
        "receiver of link 1.*y = 10 m.*rooms",
    ),
    "a wall at 0": ({"positions": [[0, 2, -7, 5]], **FLATS}, "x = 0 m"),
    "an office's wall": ({"positions": [[20, 2, 7, 5]], "path_loss": "tgax-enterprise"}, "x = 20 m"),
    "60 GHz outdoors": ({"path_loss": "itu-1411", "carrier_hz": 60e9}, "0.3 to 15 GHz, but carrier_hz is 60"),
    "a carrier in GHz": ({"path_loss": "itu-1411", "carrier_hz": 2400}, "0.3 to 15 GHz"),
    "60 GHz indoors": ({"positions": [[2, 2, 7, 5]], "carrier_hz": 60e9, **FLATS}, "1 to 7.125 GHz"),
    "kilometres of street": ({"positions": [[0, 0, 3000, 0]], "path_loss": "itu-1411"}, "up to 1000 m"),
    "drawn links in flats": (FLATS, "up to 103 m"),
}
PLAUSIBLE = {
    "one short link": {"positions": [*LINKS, [5, 5, 5.5, 5]]},
    "under an access point": {"positions": [[4, 4, 2.8, 4, 4, 1], [14, 4, 2.8, 14, 4, 1]]},
    "links side by side": {"positions": [[x, 0, x, 30] for x in range(5)]},
    "a line of links": {"positions": [[100 * n, 0, 100 * n + 7 * n, 30] for n in range(5)]},
    "whole metres in a room": {"positions": np.random.default_rng(1).integers(0, 10, (6, 4))},
    "a shared transmitter": {"positions": [[0, 0, 40, 9], [0, 0, 9, 40]]},
    "outer walls and ground": {"positions": [[0, 0, 0, 7, 5, 2.99]], "carrier_hz": 5e9, **FLATS},
    "a loss in dB": {"path_loss": lambda *ends: 40 + 30 * np.log10(distance_m(*ends))},
    "gains and noise both normalised": {"cross_gains": unit_fades, "noise_dbm_hz": 30},
    "a street": {"path_loss": "itu-1411", "carrier_hz": 2.4e9, "area_m": 3000},
    "more users in the cells": {"task": "cells-20", "users": 25},
}


@pytest.mark.parametrize("case", IMPLAUSIBLE)
def test_what_no_network_has_gives_one_warning(case):
    settings, message = IMPLAUSIBLE[case]
    with pytest.warns(ScenarioWarning, match=message) as caught:
        make_scenario(**{"task": "spatial-12"} | settings)
    assert len(caught) == 1


@pytest.mark.parametrize("case", PLAUSIBLE)
def test_what_a_network_could_have_gives_none(case, recwarn):
    make_scenario(**{"task": "spatial-12"} | PLAUSIBLE[case])
    assert not recwarn


def test_no_task_and_no_published_network_gives_one(recwarn):
    for name, task in TASKS.items():
        make_scenario(name)
        if task.medium == "spatial":  # given back, it is checked as the user's own
            make_scenario("spatial-12", **draw_network(name, drift=False), **AXES)
    for task, _, _ in runpy.run_path(ROOT / "baselines/published.py")["SOURCES"].values():
        make_scenario(task)
    assert not recwarn


def test_a_named_node_that_both_sends_and_receives_gives_none(recwarn):
    make_scenario("spatial-12", positions=[[0, 0, 40, 9], [40, 9, 0, 0]], link_nodes=[[0, 1], [1, 0]])
    assert not recwarn
