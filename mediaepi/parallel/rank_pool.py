"""Runs the calls of rank 0 on the threads of the other MPI ranks.

mpi4py.futures will not do here. It sleeps between the polls that move a large message, it cannot reach a call
that is running, and it gives a rank one call at a time.
"""

import itertools
import pickle
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, Queue
from typing import Any, Self

from mediaepi import signals
from mediaepi.parallel.line import Line, abort
from mediaepi.parallel.pool import Pool, Value

_POLL_SECONDS = 0.002  # MPI's own waiting would keep a core busy
# Not a SimpleQueue, which in Python 3.11 waits for ever if a signal's handler runs past its timeout.
_Messages = Queue[tuple[Any, ...]]


@contextmanager
def _or_abort(line: Line) -> Iterator[None]:
    """With a message half received, the ranks cannot be brought back in step."""
    try:
        yield
    except Exception:
        traceback.print_exc()
        abort(line.comm, 1)


class RankPool(Pool):
    """Rank 0's end of `line`. Only its relay thread talks to MPI.

    `threads` has the number of threads on each rank, and each of those counts as a worker. A rank keeps
    the last function that it was sent, so one that carries data travels once.
    """

    def __init__(self, line: Line, threads: Sequence[int]) -> None:
        self.threads, self.is_local = 1, False
        self._line, self._threads = line, dict(enumerate(threads[1:], 1))
        self._orders = _Messages()
        self._numbers = itertools.count()
        self._loads = dict.fromkeys(self._threads, 0)  # of the ranks that still serve
        self._functions: dict[int, object] = {}
        self._calls: dict[int, Future[Any]] = {}
        self._relay = threading.Thread(
            target=_or_abort(line)(self._relay_messages), name="mediaepi-ranks", daemon=True
        )

    def workers(self) -> int:
        return sum(self._threads.values())

    def submit(self, function: Callable[..., Value], *args: Any) -> Future[Value]:
        number, future = next(self._numbers), Future[Value]()
        self._calls[number] = future
        self._orders.put(("call", number, function, args))
        return future

    def recall(self) -> None:
        self._orders.put(("recall",))

    def __enter__(self) -> Self:
        self._relay.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self._orders.put(("end",))
        self._relay.join()

    def _relay_messages(self) -> None:
        sending: list[Any] = []
        while self._loads or sending:
            # A send that waited could meet one that comes the other way.
            with suppress(Empty):
                sending += self._send(self._orders.get(block=not sending, timeout=_POLL_SECONDS))
            sending = [request for request in sending if not request.Test()]
            for reply in self._line.arrivals():
                self._take(reply)

    def _send(self, order: tuple[Any, ...]) -> list[Any]:
        if order[0] != "call":
            return [request for rank in self._loads for request in self._line.post(order, rank)]
        _, number, function, args = order
        rank = min(self._loads, key=lambda rank: (self._loads[rank] + 1) / self._threads[rank])
        self._loads[rank] += 1
        is_there, self._functions[rank] = self._functions.get(rank) is function, function
        return self._line.post(("call", number, None if is_there else function, args), rank)

    def _take(self, reply: tuple[Any, ...]) -> None:
        match reply:
            case "result", rank, number, result:
                self._loads[rank] -= 1
                self._calls.pop(number).set_result(result)
            case "error", rank, number, error:
                self._loads[rank] -= 1
                self._calls.pop(number).set_exception(error)
            case "signal", number:
                signals.pass_on(number)
            case "ended", rank:
                del self._loads[rank]


def serve(line: Line, threads: int) -> None:
    """The other end. A signal that this rank holds goes to rank 0, which has the work to save."""
    rank, replies = line.rank, _Messages()
    passed_on = 0

    def reply(number: int, future: Future[Any]) -> None:
        if future.cancelled():
            return
        if (error := future.exception()) is None:
            replies.put(("result", rank, number, future.result()))
        else:
            replies.put(("error", rank, number, _with_traceback(error, rank)))

    with Pool(threads) as pool, _or_abort(line):
        function: Any = None
        is_ended = False
        while not is_ended:
            with suppress(Empty):
                line.send(replies.get(timeout=_POLL_SECONDS), 0)
            for number in signals.arrived()[passed_on:]:
                passed_on += 1
                line.send(("signal", number), 0)
            for order in line.arrivals():
                match order:
                    case "call", number, sent, args:
                        function = sent or function
                        pool.submit(function, *args).add_done_callback(partial(reply, number))
                    case ("recall",):
                        pool.recall()
                    case ("end",):
                        is_ended = True
    line.send(("ended", rank), 0)


def _with_traceback(error: BaseException, rank: int) -> BaseException:
    where = "".join(traceback.format_tb(error.__traceback__)).rstrip()
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"(raised on MPI rank {rank}, in\n{where})")
    return error
