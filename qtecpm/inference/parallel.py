"""Batches of work through joblib, on one machine or on a Dask cluster."""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from typing import Any

_BATCHES_A_WORKER = 10
_QUIET_SECONDS = 2


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run_batch(work: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    # One thread a worker avoids oversubscription, and rounds alike for any number of workers.
    with _thread_pools().limit(limits=1):
        return [work(shared, item) for item in items]


def _sent_once(shared: Any, client: Any) -> Any:
    """On a Dask cluster, a future for ``shared``, which each worker fetches once.

    It is a task's result and not scattered data, so the scheduler can make it again if the
    worker that holds it is lost.
    """
    if client is None:
        return shared
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(pickle.loads, pickle.dumps(shared), pure=False)


def _progress_bar(total: int, title: str, progress: bool | None) -> Any:
    """With ``progress=None``, a bar only for a long run that someone is watching."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    notebook = hasattr(shell, "kernel")
    watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        return None
    from tqdm import tqdm

    if notebook and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    return tqdm(total=total, desc=title, delay=0 if progress else _QUIET_SECONDS, leave=False)


def run_in_batches(
    work: Callable[[Any, Any], Any],
    shared: Any,
    items: Sequence[Any],
    *,
    n_jobs: int | None,
    progress: bool | None,
    title: str,
) -> Iterator[Any]:
    """Yield ``work(shared, item)`` for each item, in order."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    n_jobs = n_jobs or configured or getattr(backend, "default_n_jobs", 1)
    streams = n_jobs == 1 or getattr(backend, "supports_return_generator", False)
    parallel = Parallel(n_jobs, batch_size=1, return_as="generator" if streams else "list")
    size = -(-len(items) // (_BATCHES_A_WORKER * effective_n_jobs(n_jobs))) or 1
    sent = _sent_once(shared, getattr(backend, "client", None) if n_jobs != 1 else None)
    tasks = (
        delayed(_run_batch)(work, sent, items[i : i + size]) for i in range(0, len(items), size)
    )
    bar = _progress_bar(len(items), title, progress)
    try:
        # Workers that are threads share this process's limit, so it is restored here.
        with _thread_pools().limit(limits=1):
            for batch in parallel(tasks):
                yield from batch
                if bar is not None:
                    bar.update(len(batch))
    finally:
        if bar is not None:
            bar.close()
