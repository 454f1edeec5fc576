"""The tutorial's commands run as they stand, and print what the page says that they do."""

import re

import pytest

from scripts import tutorial

NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")


def numbers(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def is_rounded_from(stated, printed):
    """To the last digit that is stated, with 2% for the differences between processors."""
    return numbers(stated)[0] == pytest.approx(printed, rel=0.02, abs=0.51 * 10 ** -len(stated.partition(".")[2]))


def says_the_same(shown, printed):
    same_words = NUMBER.sub("#", shown).split() == NUMBER.sub("#", printed).split()
    return same_words and all(map(is_rounded_from, NUMBER.findall(shown), numbers(printed)))


def test_the_tutorial(tmp_path):
    steps = list(tutorial.run(tmp_path))
    assert len(steps) == len(re.findall("```(?:sh|python)", tutorial.PAGE.read_text("utf-8"))) > 0
    assert sum(bool(step.shown) for step in steps) == tutorial.PAGE.read_text("utf-8").count("```text")
    for step in steps:
        printed = step.printed.splitlines()
        for shown in filter(None, step.shown.splitlines()):
            assert any(says_the_same(shown, line) for line in printed), f"{shown}\nis not in\n{step.printed}"
        assert step.printed.count("warning:") == step.shown.count("warning:"), step.printed
        # The text sets in bold the figures that it takes from the output before it.
        for figure in re.findall(r"\*\*([\d.,]+)\*\*", step.text):
            assert any(is_rounded_from(figure, abs(number)) for number in numbers(step.shown)), figure
    assert all(picture.is_file() for picture in tutorial.pictures(tmp_path))
    assert (tmp_path / "picks/report.html").is_file()
