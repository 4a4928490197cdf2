"""What `method="binomial"` asks of a model's flows."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from mediaepi.errors import ModelError, listed, remedy
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional
from mediaepi.model.expressions.graph import TIME, ZERO, Node
from mediaepi.model.language.flows import overdraft
from mediaepi.model.language.people import People
from mediaepi.model.model import Model, system_of, with_system
from mediaepi.simulation.ensembles.job import Job

METHOD = remedy("{method}", method="binomial")
_PROBES = 256  # points at which a rate is tried


def in_whole_people(model: Model, dt: object, increments: object) -> Model:
    if not model.flows:
        raise ModelError(
            METHOD + " moves whole people along flows, and this model has none. Write who moves where "
            'under `flows`, as in "I -> R: gamma*I"'
        )
    if dt is None:
        cause = ": it lengthens every stay by about half a step, so take a small part of the shortest"
        raise ValueError(remedy("{dt:dt} must be given with ") + METHOD + cause)
    if increments is not None:
        raise ValueError(
            remedy("{increments:increments} cannot be given with ") + METHOD + ", which draws people"
        )
    return with_system(model, system_of(model).changed(counts_people=True))


def check_flows(job: Job, people: People, values: dict[Node, Any]) -> None:
    """`values` are those of the parameters. A term that they switch off, such as a noise, is no fault."""
    system = job.system

    def may_be_nonzero(node: Node, *zeros: Node) -> bool:
        return _may_be_nonzero(node, ChainMap(dict.fromkeys(zeros, 0.0), values), job.clock.t_end)

    for flow in people.flows:
        if flow.source is not None and not flow.hazard:
            source = system.states[flow.source]
            if may_be_nonzero(flow.rate, source, *system.noises):
                raise overdraft(flow, system.state_names)
            if may_be_nonzero(flow.rate, source):
                raise ModelError(
                    f"the noise of the flow {flow.name} does not vanish when "
                    f"{system.state_names[flow.source]} is empty, as whole people need; write it as a "
                    "factor of the rate, as in (1 + sigma*xi)"
                )
    users: dict[Node, dict[str, Mapping[Node, Node]]] = {}
    for name, slopes in people.noises.items():
        for noise in (noise for noise, slope in slopes.items() if may_be_nonzero(slope)):
            users.setdefault(noise, {})[name] = slopes
    for noise, flows in users.items():
        _check_noise(job, noise, flows)


def _may_be_nonzero(node: Node, values: Mapping[Node, Any], t_end: float) -> bool:
    """Tried on some of the paths, through the run, and with states of all sizes."""
    rng, inputs = np.random.default_rng(0), dict[Node, Any]()
    for leaf in graph.leaves([node]):
        if leaf in values:
            inputs[leaf] = rng.choice(np.ravel(values[leaf]), _PROBES)
        else:
            sizes = np.floor(10 ** (10 * rng.random(_PROBES) ** 3 - 0.1))
            inputs[leaf] = np.linspace(0, t_end, _PROBES) if leaf is TIME else sizes
    return bool(np.any(np.abs(graph.evaluate([node], inputs)[0]) > 0))


def _check_noise(job: Job, noise: Node, flows: Mapping[str, Mapping[Node, Node]]) -> None:
    """A gamma number stands in for it, and can scale one rate, or the same rate in each group."""
    system, (first, slopes), *_ = job.system, *flows.items()
    name, stems = system.noise_names[noise.value], list(dict.fromkeys(x.partition("[")[0] for x in flows))
    column = [row[noise.value] for row in system.continuous.diffusion] if noise.value in job.drawn else []
    equations = [system.state_names[state] for state, slope in enumerate(column) if slope is not ZERO]
    rate = system.names[first]
    if len(stems) > 1:
        fault = (
            f"enters the flows {listed(stems)}; give each flow a noise of its own, or let it enter one and "
            "split the people who took that one with further flows"
        )
    elif equations:
        fault = (
            f"enters the flow {first} and also {listed(equations)}; use the flow's name there, "
            "or another noise"
        )
    elif len(flows) > 1 and "[" in name:
        fault = f"enters {listed(list(flows))}; write it outside any sum or product with a matrix"
    elif any(others != slopes for others in flows.values()):
        fault = (
            f"is not the same share of the flow {stems[0]} in every group; write it as a factor, as in "
            f'(1 + sigma*{name}), or give each group its own with noise = ["{name}[]"]'
        )
    elif system.without_noise([rate])[0] is ZERO:
        fault = f"is all of the rate of the flow {first}; give that rate a positive mean"
    elif job.calculus == "stepwise" and not _is_linear(rate, noise):
        fault = (
            f'enters the flow {first} other than linearly; use calculus = "ito", which takes the linear part'
        )
    else:
        return
    raise ModelError(
        "with " + METHOD + f", a noise in a rate becomes gamma noise on that one flow, but {name} {fault}"
    )


def _is_linear(rate: Node, noise: Node) -> bool:
    return all(leaf.op != "noise" for leaf in graph.leaves(directional([rate], {noise: graph.ONE})))
