"""Reads what `reproduce` returned and wrote."""

import re

from matplotlib.image import imread

_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w%])")


def claim(found, where, words=""):
    """The one claim at this place whose subject has these words."""
    (one,) = (one for one in found.claims if one.where == where and words in one.what)
    return one


def numbers(text):
    """Without percentages, and without the digits in names."""
    return [float(number) for number in _NUMBER.findall(text)]


def value(found, where, words=""):
    return numbers(claim(found, where, words).ours)[0]


def disagreements(found):
    return [one.where for one in found.claims if one.agrees is False]


def drawn(found):
    """The names of the figures that are pictures with ink on them."""
    return {
        path.stem.removeprefix("figure-")
        for path in found.figures
        if (imread(path)[..., :3] < 0.5).mean() > 0.005
    }
