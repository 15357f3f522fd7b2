"""A process for slow jobs, so that they take no turns with the drawing. Only the newest job is wanted."""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from dslpop.errors import DslpopError

_PAUSE = 0.04  # seconds without a newer job, which is more than lies between two moves of a drag
_PATIENCE = 3.0  # for a job that was dropped to notice, before its process is ended


class Job(NamedTuple):
    """Each message of it gets the `ticket`, by which the page knows what is out of date."""

    name: str
    ticket: int
    packed: bytes
    values: tuple[tuple[str, float], ...]
    wish: bytes


def problem(error: Exception) -> str:
    return str(error) if isinstance(error, DslpopError) else f"error: this failed unexpectedly: {error!r:.300}"


class Worker:
    def __init__(self, tell: Callable[[dict[str, Any]], None]) -> None:
        self._tell, self._wanted = tell, queue.SimpleQueue[Job | str]()
        self._idle, self._job = threading.Event(), Job("", 0, b"", (), b"")
        self._start()
        threading.Thread(target=self._hand_over, daemon=True).start()

    def give(self, job: Job) -> None:
        self._wanted.put(job)

    def drop(self) -> None:
        self._wanted.put("drop")

    def close(self) -> None:
        self._wanted.put("close")
        self._end()

    def _start(self) -> None:
        paths = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": paths},
            start_new_session=True,  # Ctrl-C is for the server, and this ends when its input does
        )
        self._idle = threading.Event()
        self._idle.set()
        threading.Thread(target=self._listen, args=[self._process, self._idle], daemon=True).start()

    def _end(self) -> None:
        process, self._job = self._process, self._job._replace(name="")
        process.kill()
        process.wait()
        with suppress(OSError):
            process.stdin.close()  # type: ignore[union-attr]

    def _send(self, job: Job | None) -> None:
        with suppress(OSError, ValueError):  # the listener reports a process that has ended
            _write(self._process.stdin, job and tuple(job))

    def _hand_over(self) -> None:
        while (job := self._wanted.get()) != "close":
            if not self._idle.is_set():
                self._send(None)
            since = time.monotonic()
            with suppress(queue.Empty):
                while job != "close":
                    job = self._wanted.get(timeout=_PAUSE)
            if job == "close":
                break
            if not self._idle.wait(max(0.0, since + _PATIENCE - time.monotonic())) or self._process.poll() is not None:
                self._end()
                self._start()
            if isinstance(job, Job) and self._wanted.empty():
                self._job = job
                self._idle.clear()
                self._send(job)
        self._end()

    def _listen(self, process: Any, idle: threading.Event) -> None:
        with process.stdout, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                if (message := pickle.load(process.stdout)) is None:
                    idle.set()
                else:
                    self._tell(message)
        if not idle.is_set() and process is self._process and (job := self._job).name:
            text = "error: the process for this ended unexpectedly, perhaps for lack of memory"
            self._tell({"kind": "failure", "job": job.name, "ticket": job.ticket, "text": text})
        idle.set()


def _write(stream: IO[bytes] | None, message: Any) -> None:
    assert stream
    stream.write(pickle.dumps(message))
    stream.flush()


def main() -> None:
    from dslpop.numerics.budget import Dropped, dropped

    waiting, out = queue.SimpleQueue[Job](), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among the messages

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                if given := pickle.load(sys.stdin.buffer):
                    dropped.clear()
                    waiting.put(Job(*given))
                else:
                    dropped.set()
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)
    import numpy as np

    from dslpop.explorer import jobs

    np.seterr(all="ignore")
    while True:
        job = waiting.get()
        try:
            for message in jobs.JOBS[job.name](jobs.model_of(job.packed, job.values), pickle.loads(job.wish)):
                _write(out, {**message, "job": job.name, "ticket": job.ticket})
        except Dropped:
            pass
        except Exception as error:  # the page says so, and goes on
            _write(out, {"kind": "failure", "job": job.name, "ticket": job.ticket, "text": problem(error)})
        _write(out, None)


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        main()
