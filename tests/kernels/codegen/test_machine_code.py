"""The step of every model is vector code, and is right on every CPU target."""

import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest

import mediaepi as me
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.request import job_for
from mediaepi_kernels.codegen import machine
from mediaepi_kernels.codegen.steps import lower_loop

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")

EVERY_FUNCTION = """
import sys, numpy, mediaepi as me
model = me.Model(
    {"x": "sin(y) + cos(x(t - 0.33)) - tanh(x) + 0.3*xi",
     "y": "atan(x) - log(2 + exp(y)) + (1 + x^2)^0.3 - y^7"},
    noise=["xi"], signed=["x", "y"],
)
ens = me.ensemble(model, 40, 3, 0.01, seed=1, method="heun")
flows = {"infection": "S -> I: (1 + xi/3)*S*I/1e5", "recovery": "I -> S: I/4", "death": "I ->: I/50"}
model = me.Model(flows=flows, initial={"S": 10**5, "I": 5}, noise=["xi"])
people = me.ensemble(model, 40, 100, 1, seed=1, method="binomial")
numpy.save(sys.argv[1], [ens["end"].values, people["end"].values])
"""


def assembly_of(engine):
    with machine.parsed(lower_loop(engine.stepper.loop)) as module:
        module.triple = machine.cpu().triple
        return machine._target_machine().emit_assembly(module)


@pytest.mark.parametrize("method", ["euler", "heun"])
@pytest.mark.parametrize("name", me.catalogue())
def test_the_step_is_vectorised_at_full_width(name, method):
    engine = Engine(job_for(me.load(name), 32, 1, 0.01, method=method)[0])
    assembly = assembly_of(engine)
    arithmetic = re.findall(
        r"^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([sp])d\s+(.*)$", assembly, re.M
    )
    register = {8: "zmm", 4: "ymm", 2: "xmm"}[machine.cpu().doubles_per_register]
    assert len(arithmetic) > 20
    assert all(kind == "p" and register in operands for kind, operands in arithmetic)
    assert "call" not in assembly


def test_an_intel_cpu_gets_512_bit_vectors(monkeypatch):
    engine = Engine(job_for(me.load("seaqvr"), 32, 1, 0.01)[0])
    intel = machine.cpu()._replace(name="skylake-avx512", features="+avx512f")
    monkeypatch.setattr(machine, "cpu", lambda: intel)
    monkeypatch.setattr("mediaepi_kernels.codegen.steps.cpu", lambda: intel)
    assembly = assembly_of(engine)
    assert "zmm" in assembly
    assert "ymm" not in assembly


@pytest.mark.skipif("+fma" not in machine.cpu().features, reason="needs AVX2 and FMA")
def test_other_cpu_targets_agree(tmp_path):
    def ends(name, **variables):
        subprocess.run(
            [sys.executable, "-c", EVERY_FUNCTION, tmp_path / name], env=os.environ | variables, check=True
        )
        return np.load(tmp_path / f"{name}.npy")

    host = ends("host")
    np.testing.assert_array_equal(
        ends("avx2", NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx,+avx2,+fma"), host
    )
    np.testing.assert_allclose(ends("generic", NUMBA_CPU_NAME="generic"), host, atol=1e-12)
