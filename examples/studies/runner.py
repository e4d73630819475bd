"""Run a simulation in batches through joblib, keeping each batch on disk so that it can resume."""

import argparse
import contextlib
import hashlib
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import qtecpm

BATCH = 25
Trial = Callable[..., pd.DataFrame]


def parser_for(description: str | None, datasets: int) -> argparse.ArgumentParser:
    """A command line with the options that every study has."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--datasets", type=int, default=datasets, help="data sets a cell")
    parser.add_argument("--jobs", type=int, default=-1, help="workers; -1 is all")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument(
        "--output", type=Path, default=Path("output"), help="where batches are kept"
    )
    return parser


def _batch(trial: Trial, cell: dict[str, Any], seeds: range) -> pd.DataFrame:
    with threadpool_limits(1), warnings.catch_warnings():
        # Data sets that give a warning count like any other.
        warnings.simplefilter("ignore", qtecpm.QtecpmWarning)
        return pd.concat({seed: trial(seed, **cell) for seed in seeds}, names=["seed"]).reset_index(
            0
        )


def _backend(scheduler: str | None, stack: contextlib.ExitStack) -> None:
    if scheduler:
        from distributed import Client

        stack.enter_context(Client(scheduler))
        stack.enter_context(joblib.parallel_config(backend="dask"))


def run(trial: Trial, cells: Iterable[dict[str, Any]], options: argparse.Namespace) -> pd.DataFrame:
    """Stack ``trial(seed, **cell)`` over the cells and the seeds 0, 1, 2 and so on."""
    folder = options.output / trial.__name__
    folder.mkdir(parents=True, exist_ok=True)
    batches = {}
    for cell in cells:
        key = hashlib.sha256(repr((qtecpm.__version__, cell)).encode()).hexdigest()[:12]
        for start in range(0, options.datasets, BATCH):
            seeds = range(start, min(start + BATCH, options.datasets))
            batches[folder / f"{key}-{start}-{seeds.stop}.csv"] = cell, seeds
    pending = [path for path in batches if not path.exists()]
    with contextlib.ExitStack() as stack:
        _backend(options.scheduler, stack)
        tasks = (joblib.delayed(_batch)(trial, *batches[path]) for path in pending)
        frames = joblib.Parallel(options.jobs, return_as="generator")(tasks)
        for frame, path in zip(frames, tqdm(pending, disable=None, file=sys.stderr), strict=True):
            frame.to_csv(path.with_suffix(".part"), index=False)
            path.with_suffix(".part").replace(path)
    return pd.concat(map(pd.read_csv, batches), ignore_index=True)


def scored(frame: pd.DataFrame, truth: Sequence[float], **labels: Any) -> pd.DataFrame:
    """A ``summary_frame`` with each estimate's error, and whether its interval covers."""
    true = np.asarray(truth)
    slack = 1e-9 * (1 + np.abs(true))
    lower, upper = frame["ci_lower"].to_numpy(), frame["ci_upper"].to_numpy()
    columns = {
        name: frame.get(name) for name in ("estimand", "contrast", "group", "level", "std_err")
    }
    covers = (lower <= true + slack) & (true - slack <= upper)
    error = frame["estimate"].to_numpy() - true
    return pd.DataFrame({**columns, "error": error, "covers": 100.0 * covers, **labels})


def print_table(table: pd.DataFrame, digits: int = 1) -> None:
    """Print a frame as a Markdown table."""
    table = table.reset_index()
    rows = [
        [f"{x:z.{digits}f}".replace("nan", "") if isinstance(x, float) else str(x) for x in row]
        for row in table.to_numpy(object)
    ]
    for row in [list(map(str, table.columns)), ["---"] * table.shape[1], *rows]:
        print("| " + " | ".join(row) + " |")
    print()
