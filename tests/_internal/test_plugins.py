import copy
import json
import pickle
from functools import partial

import numpy as np
import pytest
from own_code import Nakagami, rician

from eeca_gym import InputError, evaluate, make_scenario


@pytest.mark.parametrize(
    ("given", "name"),
    [
        (rician, "own_code:rician"),
        ("own_code:rician", "own_code:rician"),
        ("own_code.py:rician", "own_code:rician"),
        (Nakagami, "own_code:Nakagami"),
        ("own_code:Nakagami", "own_code:Nakagami"),
        (Nakagami(3), "<own_code:Nakagami(m=3)>"),
        (Nakagami(3).__call__, "<own_code:Nakagami(m=3).__call__>"),
        (partial(rician, k=9), "<own_code:rician(k=9)>"),
        (lambda rng, shape: rng.random(shape), "<test_plugins:<lambda>>"),
    ],
)
def test_a_function_is_recorded_by_name_and_survives_copying(given, name):
    scenario = make_scenario(fading=given)
    stored = json.loads(json.dumps(scenario.as_dict()))
    assert stored["fading"] == name and copy.deepcopy(scenario) == scenario == make_scenario(fading=given)
    twin = pickle.loads(pickle.dumps(scenario))
    assert evaluate("greedy", twin, 2) == evaluate("greedy", scenario, 2) != evaluate("greedy", episodes=2)
    if name.startswith("<"):
        with pytest.raises(InputError, match="or pass the function"):
            make_scenario(stored)
    else:
        assert make_scenario(stored) == scenario


def test_functions_of_one_name_are_different_scenarios():
    first, second = (make_scenario(fading=lambda _, shape, n=n: np.full(shape, n)) for n in (1, 2))
    assert first.as_dict() == second.as_dict() and first != second


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("rician", "Choose from: rayleigh, epa, eva, etu, none, module:object"),
        ("nowhere:rician", "Cannot import nowhere"),
        ("own_code:ricean", "Did you mean 'rician'"),
        ("own_code:np.pi", "own_code:np.pi is a float, not a function"),
        ("folder/mine.py:rician", "Write module:object"),
        ("fractions:Decimal.sqrt", "raised TypeError .* It is called as fading"),
        ("functools:partial", "cannot be built without arguments"),
        ("own_code:in_db", "The fading own_code:in_db returned -3"),
        ("unfinished:rician", r"Importing unfinished raised SyntaxError .*unfinished.py, line 1"),
        ("failing:rician", "Importing failing raised NameError at failing.py, line 2"),
    ],
)
def test_a_bad_name_gets_one_clear_line(cli, name, message, tmp_path, monkeypatch):
    (tmp_path / "unfinished.py").write_text("def rician(")
    (tmp_path / "failing.py").write_text("\nnp.pi")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=message) as caught:
        evaluate("greedy", fading=name)
    assert cli("evaluate", "greedy", "--fading", name, code=2).err == f"error: {caught.value}\n"
