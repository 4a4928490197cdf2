import pytest

from mediaepi.simulation.ensembles import worker


@pytest.fixture
def steps_taken(monkeypatch):
    """Counts the path-steps that this process computes."""
    counts, run_slice = [], worker.run_slice

    def counting(engine, task, *args):
        progress, clock = run_slice(engine, task, *args), engine.job.clock
        counts.append(progress.path_steps(clock) - (task.progress.path_steps(clock) if task.progress else 0))
        return progress

    monkeypatch.setattr(worker, "run_slice", counting)
    return counts
