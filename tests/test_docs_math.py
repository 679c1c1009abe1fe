"""GitHub reads a page as Markdown before it looks for formulas, so Markdown must leave each formula whole."""

import re

import pytest
from helpers import PAGES
from markdown_it import MarkdownIt

INLINE_FORMULA = re.compile(r"\$[^$\n]+\$")


def without_code(text):
    return re.sub(r"`[^`\n]*`", "code", re.sub(r"^ *```.*?^ *```", "", text, flags=re.DOTALL | re.MULTILINE))


def formulas_that_github_would_break(text):
    prose = without_code(text)
    blocks = MarkdownIt("commonmark").enable("table").parse(prose)
    runs = [run.content for block in blocks for run in block.children or () if run.type == "text"]
    broken = []
    for formula in INLINE_FORMULA.finditer(prose):
        before, after = prose[formula.start() - 1], prose[formula.end() : formula.end() + 1]
        stands_apart = (
            before in " \n(" and not after.isalnum() and formula[0][1:-1] == formula[0][1:-1].strip()
        )
        if not stands_apart or re.search("[<>]", formula[0]) or not any(formula[0] in run for run in runs):
            broken.append(formula[0])
    stray_dollars = re.findall(r".*\$.*", INLINE_FORMULA.sub("", prose))
    return broken + stray_dollars + re.findall(r"\\operatorname", text)  # GitHub forbids that macro


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_github_can_typeset_every_formula(page):
    assert formulas_that_github_would_break(page.read_text()) == []


@pytest.mark.parametrize(
    "text",
    [
        r"The set $\{1, 2\}$ loses its braces.",
        r"Both $\hat{g}_n$ and $g_{n,k}$ turn into emphasis.",
        "Both $r^*$ and $u^*$ do too.",
        "| a |\n| --- |\n| $|x|$ |",
        "The $n$th user.",
        "A formula $a +\nb$ on two lines.",
        "If $a<b$, it waits.",
    ],
)
def test_a_formula_that_github_would_break_is_found(text):
    assert formulas_that_github_would_break(text)
