"""Takes all the chains through their stages, on threads or an executor, and keeps them in a checkpoint."""

import json
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mediaepi import atomic, signals
from mediaepi.differences import differences
from mediaepi.errors import Message, NumericalError, listed
from mediaepi.fitting.filtering.steps import with_step
from mediaepi.fitting.sampling import tuning
from mediaepi.fitting.sampling.chain import ROUND, Chain, advance, begun, most_generations, population_size
from mediaepi.fitting.sampling.target import Target
from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.checkpoints import CheckpointFile

FORMAT, KIND = 1, "posterior"
_LOCAL_SECONDS, _REMOTE_SECONDS, _POLL_SECONDS, _RECALL_SECONDS = 0.5, 3.0, 0.1, 2.0


class Sampler:
    """What is open of the step and the particles is tuned after the search, and in mid warm-up.

    Attributes:
        tunings: How many of these two are done.
    """

    def __init__(self, target: Target, chains: int, tunes_step: bool, tunes_particles: bool) -> None:
        self.target, self.chains, self.tunings = target, list(map(Chain, range(chains))), 0
        self._tunes_step, self._tunes_particles = tunes_step, tunes_particles
        self._file: CheckpointFile | None = None
        self._description: dict[str, Any] = {}

    def keep_in(self, path: Path, description: Mapping[str, Any], is_seed_given: bool) -> None:
        """Goes on from the file if it exists, and with its seed unless one was given."""
        self._file = file = CheckpointFile(path, KIND, FORMAT)
        self._description = json.loads(json.dumps(description, default=lambda array: array.tolist()))
        try:
            if path.is_file():
                self._take_up(file, json.loads(file.read_header()), is_seed_given)
        finally:
            file.close()
        atomic.check_writable(path)

    def _take_up(self, file: CheckpointFile, header: dict[str, Any], is_seed_given: bool) -> None:
        seed = {"seed": self.target.seed if is_seed_given else header["seed"]}
        file.require_same(differences(self._description | seed, header["run"] | {"seed": header["seed"]}))
        problem, self.tunings = replace(self.target.problem, dt=header["dt"]), header["tunings"]
        self.target = replace(
            self.target, problem=problem, particles=header["particles"], seed=header["seed"]
        )
        for number in range(len(self.chains)):
            arrays = {field.name: file.stored[f"{number}.{field.name}"] for field in fields(Chain)}
            own: dict[str, Any] = {key: x if x.ndim else x.item() for key, x in arrays.items()}
            self.chains[number] = Chain(**own)

    def _arrays(self) -> dict[str, np.ndarray]:
        target = self.target
        header = {"kind": KIND, "format": FORMAT, "run": self._description, "seed": target.seed}
        header |= {"dt": target.problem.dt, "particles": target.particles, "tunings": self.tunings}
        arrays = {f"{one.number}.{key}": np.array(x) for one in self.chains for key, x in vars(one).items()}
        return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}

    def steps_done(self, rounds: int) -> int:
        """For a progress bar, whose total is that of `steps_in_all`."""
        dimension = len(self.target.priors)
        searched = sum(most_generations(dimension) if len(one.z) else one.generations for one in self.chains)
        taken = sum(min(max(one.rounds, 0), rounds) for one in self.chains)
        return searched * population_size(dimension) + ROUND * taken

    def steps_in_all(self, rounds: int) -> int:
        dimension = len(self.target.priors)
        return len(self.chains) * (most_generations(dimension) * population_size(dimension) + ROUND * rounds)

    def run(self, rounds: int, pool: Pool, threads: int, show: Callable[[int], None]) -> None:
        """Until each chain has so many rounds. `threads` are those of this process."""
        for stage, goal in enumerate((0, self.target.warm_rounds // 2, rounds)):
            while any(chain.rounds < goal for chain in self.chains):
                self._run_stage(goal, pool, lambda: show(self.steps_done(rounds)))
                signals.deliver()
            if self.tunings == stage < 2:
                self._tune(threads)

    def _run_stage(self, goal: int, pool: Pool, show: Callable[[], None]) -> None:
        """Or until a signal comes. The checkpoint is written at the end, after an error too."""
        seconds = _LOCAL_SECONDS if pool.is_local else _REMOTE_SECONDS
        running: dict[Future[Chain], int] = {}
        try:
            while not signals.held():
                for chain in self.chains:
                    if chain.rounds < goal and chain.number not in running.values():
                        future = pool.submit(advance, self.target, chain, goal, seconds)
                        running[future] = chain.number
                if not running:
                    break
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    self.chains[running.pop(future)] = future.result()
                if self._file and self._file.is_due:
                    self._file.write(self._arrays)
                show()
        finally:
            if self._file:
                pool.recall()
                for future in wait(running, _RECALL_SECONDS).done:
                    if not (future.cancelled() or future.exception()):
                        self.chains[running[future]] = future.result()
                self._file.write(self._arrays)

    def _tune(self, threads: int) -> None:
        """At the points of the best chain: one that is lost on a poor peak would ask for far too much."""
        target, best = self.target, max(self.chains, key=_level)
        if best.is_hopeless:
            raise self.hopeless(best)
        better = best.population[best.heights.argsort()[: len(best.heights) // 2 : -1]]
        x = target.priors(tuning.some_of(best.z[len(best.z) // 2 :] if best.rounds else better))[0]
        if self._tunes_step and not self.tunings:
            target = replace(target, problem=with_step(target.problem, x[0], threads))
        if self._tunes_particles:
            rng = np.random.default_rng([target.seed, self.tunings])
            target = replace(
                target, particles=tuning.particles_for(replace(target, threads=1), x, rng, threads)
            )
        is_stale = target.particles != self.target.particles
        for number, chain in enumerate(self.chains):
            if chain.is_hopeless:
                chain = begun(replace(chain, population=best.population, heights=best.heights))
            self.chains[number] = replace(chain, is_stale=chain.is_stale or is_stale)
        self.target, self.tunings = target, self.tunings + 1

    def hopeless(self, chain: Chain) -> NumericalError:
        target = replace(self.target)
        x = target.priors(chain.population[[chain.heights.argmax()]])[0][0]
        where = listed([f"{name} = {value:.4g}" for name, value in zip(target.priors.names, x, strict=True)])
        words = f"none of the values that were tried can explain the data. At the best, {where}, "
        return NumericalError(Message(words, target.failure(x)))


def _level(chain: Chain) -> float:
    return float(chain.log_likelihoods[len(chain.z) // 2 :].mean() if chain.rounds else chain.heights.max())
