"""Generated models in flows, stages, groups and memory, against their equations written out term by term."""

import pickle

import numpy as np
import pytest

import mediaepi as me

TIMES = np.linspace(0, 12, 5)


def generated(seed):
    """A model; the same written out; and each of its states as an expression of the second."""
    rng = np.random.default_rng(seed)
    labels, names = ["a", "b", "c"][: rng.integers(1, 4)], ["S", "E", "I", "R"]
    stages = {name: int(rng.integers(1, 4)) for name in names[:3]}
    contacts, rates = rng.uniform(0.1, 0.5, (len(labels),) * 2), rng.uniform(0.1, 0.6, (8, len(labels)))
    start = {name: rng.uniform(0.2, 1, len(labels)) for name in names}
    shape, mean, oldest = int(rng.integers(1, 4)), rng.uniform(1, 4), rng.uniform(2, 5)

    def parts(name, label):
        return [f"{name}_{label}_{stage}" for stage in range(stages.get(name, 1))]

    def whole(name, label):
        return f"({' + '.join(parts(name, label))})"

    def cases(moment=""):
        return f"({' + '.join(part + moment for label in labels for part in parts('I', label))})"

    equations = {part: "0" for name in names for label in labels for part in parts(name, label)}
    initial = {
        part: start[name][group] / stages.get(name, 1)
        for name in names
        for group, label in enumerate(labels)
        for part in parts(name, label)
    }
    chain = [cases(), *(f"m{stage}" for stage in range(shape))]
    equations |= {chain[i + 1]: f"{shape / mean}*({chain[i]} - {chain[i + 1]})" for i in range(shape)}
    equations |= {"w": f"({cases('(t - 1)')} - {cases(f'(t - {oldest})')})/{oldest - 1}", "all": cases()}
    initial |= dict.fromkeys([*chain[1:], "w"], start["I"].sum())

    def force(group):
        return " + ".join(
            f"{c}*{whole('I', label)}" for c, label in zip(contacts[group], labels, strict=True)
        )

    brakes = {  # as the language has it, and written out for one group
        "1": lambda group: "1",
        "(C @ I)": lambda group: f"({force(group)})",
        f"1/(1 + erlang(sum(I), mean, {shape}))": lambda group: f"1/(1 + {chain[-1]})",
        "1/(1 + window(sum(I), 1, oldest))": lambda group: "1/(1 + w)",
        "exp(-total(sum(I))/9)": lambda group: "exp(-all/9)",
        "R(t - 2)": lambda group: f"R_{labels[group]}_0(t - 2)",
        "E[a]": lambda group: whole("E", "a"),
    }

    def move(source, target, rate):
        for part, sign in ((source, "-"), (target, "+")):
            if part:
                equations[part] += f" {sign} {rate}"

    others = [("R", "S"), ("E", "R"), ("I", "S"), ("I", ""), ("S", ""), ("", "S"), ("", "E"), ("R", "")]
    arrows = [("S", "E"), ("E", "I"), ("I", "R"), *(others[i] for i in rng.choice(8, 5, replace=False))]
    flows = {}
    for index, (source, target) in enumerate(arrows):
        brake = list(brakes)[rng.integers(len(brakes))]
        flows[f"f{index}"] = f"{source} -> {target}: k{index}*{brake}*{source or 1}"
        for group, label in enumerate(labels):
            hazard, first = (
                f"{rates[index, group]}*{brakes[brake](group)}",
                target and parts(target, label)[0],
            )
            own = parts(source, label) if source else []
            if not source:
                move("", first, hazard)
            elif not target:
                for part in own:
                    move(part, "", f"{hazard}*{part}")
            else:
                for part, following in zip(own, [*own[1:], first], strict=True):
                    move(part, following, f"{len(own)}*{hazard}*{part}")
    parameters = {"C": contacts, "mean": mean, "oldest": oldest} | {f"k{i}": k for i, k in enumerate(rates)}
    model = me.Model(None, parameters, start, flows=flows, stages=stages, groups=labels)
    meanings = {f"{name}[{label}]": whole(name, label) for name in names for label in labels}
    return model, me.Model(equations, initial=initial), meanings


@pytest.mark.parametrize("seed", range(8))
def test_a_generated_model_runs_as_its_equations_do(seed):
    model, written_out, meanings = generated(seed)
    assert model.states == tuple(meanings)
    run, reference = (me.simulate(one, TIMES, rtol=1e-10) for one in (model, written_out))
    expected = np.transpose([reference[text] for text in meanings.values()])
    np.testing.assert_allclose(run.values, expected, rtol=1e-7)
    end = me.ensemble(model, 2, TIMES[-1], 0.004, method="heun", accuracy=np.inf)["end"]
    np.testing.assert_allclose([end[name][1] for name in model.states], expected[-1], rtol=2e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_generated_model_is_kept_whole(seed):
    model = generated(seed)[0]
    assert pickle.loads(pickle.dumps(model)) == me.Model(**model.to_dict()) == model
    assert model.replace({"C[a, a]": 7}) != model
