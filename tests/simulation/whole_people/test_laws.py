"""Whole people against exact distributions, a naive loop, and the limit of a short step."""

import hashlib

import numpy as np
import pytest
from kernels.codegen.test_normals import naive_philox
from scipy import linalg, sparse, stats
from simulation.whole_people.people import assert_follows, assert_mean, courses, ends

import mediaepi as me

EXITS = me.Model(
    flows={"recovery": "I -> R: a*I", "death": "I -> D: b*I", "leaving": "I ->: c*I"},
    parameters={"a": 0.3, "b": 0.1, "c": 0.05},
)
SIR = me.Model(
    flows={"infection": "S -> I: beta*S*I/N/(1 + I(t - tau)/K)", "recovery": "I -> R: gamma*I"},
    parameters={"beta": 0.5, "gamma": 0.2, "N": 1000, "tau": 3, "K": 20},
    initial={"S": "N - 3", "I": 3},
)


@pytest.mark.parametrize(("people", "dt"), [(5, 1), (300, 0.3), (4000, 4), (10**10, 1)])
def test_competing_exits_are_multinomial_at_any_step(people, dt):
    end = ends(EXITS.replace(I=people), 50_000, 4, dt, of=["I", "R", "D", "total(leaving)"])
    assert (end.values.sum(axis=0) == people).all()
    gone = -np.expm1(-0.45 * 4) / 0.45
    chances = np.exp(-0.45 * 4), 0.3 * gone, 0.1 * gone, 0.05 * gone
    for counts, chance in zip(end.values, chances, strict=True):
        assert_follows(counts, stats.binom(people, chance))
    assert_follows(end["R"] + end["total(leaving)"], stats.binom(people, 0.35 * gone))


@pytest.mark.parametrize("rates", [(3000, 1000, 0), (0, 1e300, 0), (0, 0, 0), (20, 5, 1e-9)])
def test_exits_that_take_all_or_nobody(rates):
    model = EXITS.replace(dict(zip("abc", rates, strict=True)), I=40)
    end = ends(model, 20_000, 1, 1, of=["I", "R", "D", "total(leaving)"])
    assert (end["I"] == (0 if any(rates) else 40)).all()
    assert end["R"].mean() == pytest.approx(40 * rates[0] / (sum(rates) or 1), abs=0.08)
    assert (end["I"] + end["R"] + end["D"] == 40).all()


@pytest.mark.parametrize("rate", [1e-3, 0.3, 40, 1e10])
def test_arrivals_are_poisson(rate):
    model = me.Model(flows={"arrival": "-> I: rate*t"}, parameters={"rate": rate})
    assert_follows(
        ends(model, 50_000, 2.5, 1)["I"], stats.poisson(2 * rate)
    )  # 0, then 1, then 2 for half a step


def test_the_paths_of_a_seed_from_a_naive_generator_and_scipy():
    """This also holds a released seed to its paths."""
    seed, dt, steps = 0xFEDCBA9876543210, 0.5, 60

    def uniform(name, path, step):
        stream = 2**30 + int.from_bytes(hashlib.sha256(name.encode()).digest()[:4]) % 2**30
        words = naive_philox([step // 2, 0, path, stream], [seed % 2**32, seed >> 32])
        high, low = words[2 * (step % 2) :][:2]
        return (high * 2**20 + low // 2**12 + 0.5) / 2**52

    found = courses(SIR.replace(tau=1.25, N=50_000, K=500), 70, steps * dt, dt, seed=seed)
    for path in (0, 69):
        S, past = 49_997, [3] * 4
        for step in range(steps):
            I, news = past[-1], (past[-3] + past[-4]) / 2
            hazard = 0.5 * I / 50_000 / (1 + news / 500)
            new = stats.binom.ppf(uniform("infection from S", path, step), S, -np.expm1(-hazard * dt))
            old = stats.binom.ppf(uniform("recovery from I", path, step), I, -np.expm1(-0.2 * dt))
            S -= new
            past.append(I + new - old)
        assert max(past) > 100
        np.testing.assert_array_equal(found["I"][path], past[3:])


def test_other_flows_and_their_order_change_no_draw():
    more = {"visit": "-> V: 3*I", **dict(reversed(SIR.flows.items())), "vaccination": "S -> V: 0*S"}
    other = me.Model(**SIR.to_dict() | {"flows": more})
    np.testing.assert_array_equal(ends(other, 100, 40, 0.5)["R"], ends(SIR, 40_000, 40, 0.5)["R"][:100])


def test_it_converges_to_the_master_equation_at_first_order():
    people, t_end = 30, 10
    states = [(S, I) for S in range(people) for I in range(people + 1 - S)]
    index, rates = {state: i for i, state in enumerate(states)}, sparse.lil_array((len(states),) * 2)
    for (S, I), i in index.items():
        for target, rate in (((S - 1, I + 1), 0.9 * S * I / people), ((S, I - 1), 0.3 * I)):
            if rate:
                rates[i, index[target]], rates[i, i] = rate, rates[i, i] - rate
    law = linalg.expm(rates.toarray() * t_end)[index[people - 3, 3]]
    exact = np.bincount([I for _, I in states], law)

    model = SIR.replace(beta=0.9, gamma=0.3, N=people, K=1e300)
    biases = [
        ends(model, 200_000, t_end, dt)["I"].mean() - exact @ np.arange(people + 1) for dt in (0.5, 0.25)
    ]
    assert biases[0] / biases[1] == pytest.approx(2, abs=0.25)
    assert_follows(
        ends(model, 20_000, t_end, 0.005)["I"], stats.rv_discrete(values=(range(people + 1), exact))
    )


def test_a_stay_is_longer_by_half_a_step():
    stay = ends(EXITS.replace(I=10**6, a=0.25, b=0, c=0), 32, 100, 0.5, of="total(I)")["total(I)"] / 10**6
    assert_mean(stay, 0.5 / -np.expm1(-0.125))
    assert stay.mean() == pytest.approx(4 + 0.25, abs=0.01)


@pytest.mark.parametrize("dt", [1, 0.05])
@pytest.mark.parametrize("rate", ["(0.2 + 0.3*xi)*I", "0.2*I + 0.18*I*xi + 0.24*eta*I", "0.2*I/(1 - 1.5*xi)"])
def test_noise_in_a_rate_is_gamma_noise(rate, dt):
    """The hazard up to t is Gamma(shape 0.2^2 t/0.3^2, scale 0.3^2/0.2), whose Laplace transform is known."""
    model = me.Model(flows={"death": f"I ->: {rate}"}, initial={"I": 1000}, noise=["xi", "eta"])
    left = ends(model, 30_000, 5, dt)["I"]
    assert_mean(left, 1000 * (1 + 0.45) ** (-5 / 2.25))
    assert_mean(left * (left - 1), 1000 * 999 * (1 + 2 * 0.45) ** (-5 / 2.25))


def test_noisy_arrivals_are_negative_binomial_and_their_news_has_the_same_noise():
    model = me.Model({"M": "arrival"}, flows={"arrival": "-> I: 6 + 3*xi"}, noise=["xi"])
    end = ends(model, 50_000, 2, 0.25)
    assert_follows(end["I"], stats.nbinom(8, 1 / (1 + 1.5)))
    assert stats.kstest(end["M"], stats.gamma(8, scale=1.5).cdf).pvalue > 1e-3
    assert_mean((end["I"] - end["M"]) ** 2, 12)


@pytest.mark.parametrize(("noise", "correlation"), [("xi", 1), ("xi[]", 0)])
def test_groups_share_a_noise_or_have_their_own(noise, correlation):
    flows, start = {"death": "I -> D: mu*(1 + xi)*I"}, {"I": [10**9, 10**10]}
    model = me.Model(groups=2, flows=flows, parameters={"mu": [0.1, 0.2]}, initial=start, noise=[noise])
    hazards = -np.log(ends(model, 20_000, 4, 0.5)["I"] / start["I"]) / [0.1, 0.2]
    assert np.corrcoef(hazards.T)[0, 1] == pytest.approx(correlation, abs=0.03)
    for sample in hazards.T:
        assert stats.kstest(sample, stats.gamma(4).cdf).pvalue > 1e-3


def test_a_noise_that_is_switched_off_may_be_anywhere():
    flows = {"recovery": "I -> R: a*(1 + s*xi)*I", "death": "I -> D: b*(1 + s*xi)*I", "leaving": "I ->: c*I"}
    model = me.Model(flows=flows, parameters={**EXITS.parameters, "s": 0}, initial={"I": 99}, noise=["xi"])
    np.testing.assert_array_equal(ends(model, 50, 4, 1).values, ends(EXITS.replace(I=99), 50, 4, 1).values)
