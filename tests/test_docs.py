import dataclasses
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from scipy import stats

import eeca_gym
from eeca_gym import TASKS, evaluate
from eeca_gym.policies.catalogue import POLICIES

PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "baselines/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Blocks marked "console" install the project or take minutes, and are not run.
# Those marked "py" need BenchMARL, whose tests run them.
RUNNERS = {"python": [sys.executable, "-c"], "sh": ["bash", "-e", "-c"]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in RUNNERS if blocks(page, language)],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_examples_run(page, language, tmp_path):
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [*RUNNERS[language], "\n".join(blocks(page, language))]
    run = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_three_extensions_are_short_and_do_what_they_say():
    names = [{}, {}, {}]
    for block, defined in zip(blocks(ROOT / "docs/extending.md", "python"), names, strict=True):
        assert len(block.splitlines()) < 20
        exec(block, defined)
    protocol, fair, rician = names[0]["StayOrHop"], names[1]["fair"], names[2]["rician"]

    amplitudes = np.sqrt(rician(np.random.default_rng(0), 5000))
    assert stats.kstest(amplitudes, stats.rice(8**0.5, scale=0.1**0.5).cdf).pvalue > 0.001
    result = evaluate(protocol, episodes=1, fading=rician, reward=fair)
    assert 32 * result.reward == pytest.approx(np.log1p(32 * np.array(result.user_utility)).mean())
    assert result.score > evaluate("fast-matching", episodes=1, fading=rician).score


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (page, anchor)


def test_every_task_has_a_page_and_the_pages_have_the_same_headings():
    pages = [page.read_text() for page in (ROOT / "docs/tasks").glob("*.md")]
    headings = ["Question", "Model", "Observation", "Action", "Reward", "Oracle", "Baselines", "Limits"]
    assert all(re.findall(r"^## (.*)", page, re.MULTILINE) == headings for page in pages)
    assert all(any(f"`{task}`" in page for page in pages) for task in TASKS)


def test_every_policy_and_each_of_its_settings_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    for name, policy in POLICIES.items():
        settings = [spec.name for spec in dataclasses.fields(policy) if spec.init]
        assert not [word for word in (name, *settings) if f"`{word}`" not in text], name


def test_the_api_reference_has_every_public_name():
    documented = set(re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE))
    benchmarl = re.search(r"__all__ = (.*)", (ROOT / "eeca_gym/learning/benchmarl.py").read_text())
    public = {
        "eeca_gym": {*eeca_gym.__all__, "theory"} - {"__version__"},
        "eeca_gym.learning": eeca_gym.learning.__all__,
        "eeca_gym.learning.benchmarl": json.loads(benchmarl[1]),
    }
    assert documented == {f"{module}.{name}" for module, names in public.items() for name in names}
