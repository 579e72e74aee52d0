"""Runs the notebooks whose outputs are out of date, side by side, and keeps what they finish."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..engine.parallel import available_cores
from . import notebooks
from .project import BookError

_THREAD_VARIABLES = (
    "RANDVIB_WORKERS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


@dataclass(frozen=True)
class Job:
    """One notebook, and the file that keeps its outputs."""

    name: str
    source: Path
    output: Path
    fingerprint: str
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def stamp(self) -> dict[str, Any]:
        """The fingerprint and the duration of the last finished run, if there was one."""
        try:
            return dict(notebooks.read(self.output).metadata.get("randvib", {}))
        except BookError:
            return {}


def say(message: str) -> None:
    """Report progress at once, also into a pipe."""
    print(message, flush=True)


def run_all(jobs: Sequence[Job], cores: int | None = None) -> None:
    """Bring every job's output up to date. All are tried before any failure is raised."""
    stamps = {job.name: job.stamp() for job in jobs}
    stale = [job for job in jobs if stamps[job.name].get("fingerprint") != job.fingerprint]
    # Longest first keeps the last core from working alone.
    stale.sort(key=lambda job: -stamps[job.name].get("seconds", 1e9))
    say(f"{len(stale)} to execute, {len(jobs) - len(stale)} unchanged")
    if not stale:
        return
    cores = cores or available_cores()
    side_by_side = min(cores, len(stale))
    running: list[subprocess.Popen[str]] = []
    failures = []
    pool = ThreadPoolExecutor(side_by_side)
    try:
        futures = {pool.submit(_run, job, cores // side_by_side, running): job for job in stale}
        for count, future in enumerate(as_completed(futures), start=1):
            seconds, failure = future.result()
            say(
                f"[{count}/{len(stale)}] {'FAILED' if failure else 'ok'} {seconds:5.1f} s  {futures[future].name}"
            )
            failures += [f"{futures[future].name}, {failure}"] * bool(failure)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for process in running:
            process.kill()
        pool.shutdown()
    if failures:
        raise BookError("\n\n".join(failures))


def _run(job: Job, threads: int, running: list[subprocess.Popen[str]]) -> tuple[float, str]:
    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads))
    environment |= {"RANDVIB_PROGRESS": "0", "PYTHONUTF8": "1", "PYTHONHASHSEED": "0"}
    # Any other backend than the notebook's own drops the figures silently.
    environment.pop("MPLBACKEND", None)
    attempt = job.output.with_suffix(".failed.ipynb")
    attempt.unlink(missing_ok=True)
    request = {"source": str(job.source), "output": str(attempt), "parameters": repr(dict(job.parameters))}
    started = time.perf_counter()
    pipe = subprocess.PIPE
    command = [sys.executable, "-P", "-m", "randvib_lib.book.worker"]
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, encoding="utf-8"
    ) as process:
        running.append(process)
        report, log = process.communicate(json.dumps(request))
    seconds = time.perf_counter() - started
    if process.returncode:
        return seconds, f"its process ended with status {process.returncode}\n{log[-2000:]}"
    if failure := json.loads(report.splitlines()[-1]):
        return seconds, f"{failure}\n    The traceback is in {attempt}"
    executed = notebooks.read(attempt)
    for number, cell in enumerate(notebooks.code_cells(executed), start=1):
        for warning in (output.text for output in cell.outputs if output.get("name") == "stderr"):
            say(f"note: {job.name}, code cell {number}, wrote: {warning.strip()[:300]}")
    executed.metadata["randvib"] = {"fingerprint": job.fingerprint, "seconds": round(seconds, 1)}
    notebooks.write(job.output, executed)
    attempt.unlink()
    return seconds, ""
