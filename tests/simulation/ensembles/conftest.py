import pytest

from mediaepi.simulation.ensembles import worker


@pytest.fixture
def steps_taken(monkeypatch):
    """Counts the path-steps that this process computes."""
    counts, run_slice = [], worker.run_slice

    def counting(engine, task, *args):
        progress, steps = run_slice(engine, task, *args), engine.job.clock.steps
        counts.append(progress.path_steps(steps) - (task.progress.path_steps(steps) if task.progress else 0))
        return progress

    monkeypatch.setattr(worker, "run_slice", counting)
    return counts
