import matplotlib.pyplot as plt
import numpy as np
import pytest
from analysis.textbook import HUTCHINSON, LINEAR, TREATMENT

import mediaepi as me


def labels(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def legend(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


def test_roots_on_given_axes():
    found, ax = me.roots(HUTCHINSON.replace(tau=2)), plt.subplots()[1]
    assert found.plot(ax) is ax
    decaying, growing = (line.get_xydata() @ [1, 1j] for line in ax.lines[1:])
    np.testing.assert_array_equal(growing, found[:2])
    np.testing.assert_array_equal(decaying, found[2:])


def test_a_branch_is_dashed_where_unstable():
    found = me.branch(TREATMENT, "beta", (1, 8))
    ax = found.plot()
    assert labels(ax) == ("beta", "I")
    assert legend(ax) == {"stable", "unstable", "fold", "backward transcritical"}
    for line in ax.lines:
        beta, x = line.get_xydata()[len(line.get_xdata()) // 2]
        if line.get_linestyle() != "None":
            slope = beta * (1 - 2 * x) - 1 - 4 / (1 + 10 * x) ** 2
            assert line.get_linestyle() == ("-" if slope < 0 else "--")
    with pytest.raises(ValueError, match="did you mean 'I'"):
        found.plot(state="i")


def test_hopf_points_and_their_curve():
    found = me.hopf_points(HUTCHINSON, "tau", (0, 3))
    assert legend(found.plot()) == {"stable", "supercritical Hopf"}
    assert labels(found[0].plot()) == ("Re λ", "Im λ")
    assert labels(me.hopf_curve(found[0], "r", (0.9, 1.1)).plot()) == ("r", "tau")


def test_a_chart_names_its_regions():
    ax = me.critical_delay(LINEAR, over={"a": [-2, 0.1, 1.5], "b": [-3, -1]}).plot()
    assert labels(ax) == ("a", "b")
    assert legend(ax) == {"unstable without delay", "stability is not lost"}
    ax.figure.canvas.draw()
