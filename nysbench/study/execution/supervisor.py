"""Keep one worker process, and turn its hangs and crashes into results.

This is a plain subprocess and not a multiprocessing pool. A pool would run the user's script
again on start-up, can't be made inside Dask's daemonic workers, and can't pause a timeout
while Numba compiles.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import psutil

from nysbench.errors import NysbenchError
from nysbench.study.execution.data_transfer import send_data
from nysbench.study.execution.messages import JobResult, WorkItem
from nysbench.study.execution.plugin_bundle import PluginBundle
from nysbench.study.planning.dataset_cache import StudyData

# Extra seconds for start-up, compilation and K's spectrum, which are not the method's work.
GRACE_SECONDS = 1800.0
POLL_SECONDS = 0.5  # how soon a job stops after its study was abandoned
EXIT_SECONDS = 5  # for a process that has closed its pipe to end, so that its status is known
_SERVE = "from nysbench.study.execution.worker.main import serve; serve()"
_THREAD_VARIABLES = (
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")),
    "VECLIB_MAXIMUM_THREADS",
)
# Dask's nanny sets this, and it makes every large allocation slower.
_DROPPED_VARIABLE = "MALLOC_TRIM_THRESHOLD_"


class Supervisor:
    """A worker that is started on demand, reused, and replaced after a hang or a crash.

    It is also replaced when the jobs move on to another plugin, so that the code that it has
    loaded is that plugin's.
    """

    def __init__(self, bundle: PluginBundle, threads: int) -> None:
        self.threads = threads
        self._bundle = bundle
        self._process: subprocess.Popen[bytes] | None = None
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._data_held = ""
        self._plugins: frozenset[str] = frozenset()
        self._numba_cache = tempfile.TemporaryDirectory(
            prefix="nysbench-", ignore_cleanup_errors=True
        )
        self._closed = False
        self._lock = threading.Lock()

    def run(self, item: WorkItem, abandoned: Callable[[], bool] = lambda: False) -> JobResult:
        """Run one job. A solver's history arrives row by row, so it outlives a killed worker."""
        history: list[dict[str, float]] = []
        return replace(self._run(item, abandoned, history.append), history=history)

    def _run(
        self, item: WorkItem, abandoned: Callable[[], bool], on_row: Callable[[Any], None]
    ) -> JobResult:
        if self._process and item.plugins and self._plugins and item.plugins != self._plugins:
            _kill(self._process)
        process, data, timeout = self._ensure_started(), item.data, item.timeout
        self._plugins = item.plugins or self._plugins
        _send(process, item.job, data if data and data.digest != self._data_held else None)
        self._data_held = data.digest if data else self._data_held
        stage, limit, since = "start-up", timeout + GRACE_SECONDS, time.monotonic()
        started, startup_seconds = since, 0.0
        while not abandoned():
            left = since + limit - time.monotonic()
            try:
                message = self._messages.get(timeout=min(max(left, 0), POLL_SECONDS))
            except queue.Empty:
                if left > 0:
                    continue
                _kill(process)
                return JobResult("timeout", f"In {stage}: not done after {limit:g} s.", stage)
            if message is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(EXIT_SECONDS)
                _kill(process)
                return JobResult("crashed", f"In {stage}: {_cause(process.returncode)}", stage)
            if message[0] == "done":
                result: JobResult = message[1]
                result.setup_seconds += startup_seconds
                if result.needs_restart:
                    _kill(process)
                return result
            if message[0] == "row":
                on_row(message[1])
                since = time.monotonic()
                continue
            _, stage, own_work = message
            limit, since = timeout + (0 if own_work else GRACE_SECONDS), time.monotonic()
            startup_seconds = startup_seconds or since - started
        self.close()
        raise NysbenchError("The study was stopped.")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process:
                _kill(self._process)
            self._numba_cache.cleanup()

    def _ensure_started(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise NysbenchError("The study was stopped.")
            if self._process and self._process.poll() is None:
                return self._process
            if self._process:  # it ended while idle, and may have left children
                _kill(self._process)
            environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(self.threads))
            environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
            environment.pop(_DROPPED_VARIABLE, None)
            process = self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVE],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                start_new_session=True,  # Ctrl-C is ours to handle, and the group can be killed
            )
            self._messages, self._data_held = queue.SimpleQueue(), ""
        threading.Thread(target=_listen, args=(process.stdout, self._messages), daemon=True).start()
        _send(process, (self._bundle, self.threads, self._numba_cache.name))
        return process


def _send(process: subprocess.Popen[bytes], message: Any, data: StudyData | None = None) -> None:
    assert process.stdin
    with suppress(OSError, ValueError):  # the worker has died, which the listener reports
        if data:
            send_data(data, process.stdin)
        pickle.dump(message, process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()


def _listen(stream: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    with stream, suppress(Exception):
        while True:
            messages.put(pickle.load(stream))
    messages.put(None)


def _kill(process: subprocess.Popen[bytes]) -> None:
    """End the worker, and whatever processes a plugin started in it."""
    if process.stdin and process.stdin.closed:  # done before, and the id may be another's by now
        return
    descendants = []
    with suppress(psutil.Error):
        if process.returncode is None:
            descendants = psutil.Process(process.pid).children(recursive=True)
    if hasattr(os, "killpg"):  # the group also has those whose parent has ended
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()
    process.wait()
    assert process.stdin
    with suppress(OSError):
        process.stdin.close()


def _cause(status: int) -> str:
    if status >= 0:
        return f"the worker process exited with status {status}."
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    hint = "most often for lack of memory" if name == "SIGKILL" else signal.strsignal(-status)
    return f"the worker process was killed by {name} ({hint})."
