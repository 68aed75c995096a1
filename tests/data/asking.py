"""What the tests of the reader's questions share. They take advice from its text, as users do."""

import ast
import re
from pathlib import Path

import pytest

import upstate as us
from upstate.errors import collect_warnings

CASES = Path(__file__).parent / "cases"


def share(data):
    return float(data["up"].sum() / (data["up"] + data["down"]).sum())


def asked(source, **options):
    """The record, unless it is refused, and all that was asked."""
    with collect_warnings() as raised:
        try:
            return us.read(source, **options), list(map(str, raised))
        except us.DataError as error:
            return None, [str(error)]


def advice(question):
    """The arguments of each option that a question offers, and the figure that goes with it."""
    for call, figure in re.findall(
        r"say (\w+=[^ ].*?) \(--.*?\)(?:, which gives \D+([\d.]+)%)?", question
    ):
        arguments = ast.parse(f"f({call})").body[0].value.keywords
        yield {one.arg: ast.literal_eval(one.value) for one in arguments}, figure


def follow(source, right, within=5e-7, **options):
    """The first option gives the right value. Each gives its figure, and settles the question."""
    _, (question,) = asked(source, **options)
    offered = list(advice(question))
    assert len(offered) >= 2
    for k, (more, figure) in enumerate(offered):
        data, again = asked(source, **options | more)
        assert question not in again and (k or not again)
        assert k > 1 or 100 * share(data) == pytest.approx(float(figure), abs=0.051)
        assert k or share(data) == pytest.approx(right, abs=within)
    return question
