"""Registry-sized jobs. As a script it runs one, and prints the process's peak memory in bytes.

python tests/benchmarks/registry.py ROWS NUMBERS SITES
"""

import resource
import subprocess
import sys

import numpy as np
import pandas as pd
from scipy import special

import qtecpm


def registry(rows, numbers, sites):
    """Patients in sites of unequal sizes, which differ in both treatment and outcome."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(numbers, rows)).T, copy=False).add_prefix("x")
    log_odds, latent = rng.normal(0, 0.7 / np.sqrt(numbers), (2, numbers)) @ data.to_numpy().T
    if sites:
        sizes = rng.lognormal(0, 0.5, sites)
        site = rng.choice(sites, rows, p=sizes / sizes.sum())
        log_odds += rng.normal(0, 0.4, sites)[site]
        latent += rng.normal(0, 0.4, sites)[site]
        data["site"] = np.array([f"H{i:04}" for i in range(sites)], dtype=object)[site]
    data["a"] = (rng.random(rows) < special.expit(log_odds)) * 1
    data["y"] = np.exp((latent + 0.5 * data["a"] + rng.logistic(size=rows)) / 3)
    return data


def terms_of(data):
    return " + ".join(data.columns.drop(["a", "y"]))


def analysis(data):
    terms = terms_of(data)
    return qtecpm.qte(f"y ~ {terms}", data, propensity=f"a ~ {terms}").fit().summary_frame()


def resident(*sizes):
    """The peak resident size of a new process that makes the data and analyses them."""
    command = [sys.executable, __file__, *map(str, sizes)]
    return f"{int(subprocess.run(command, check=True, capture_output=True).stdout) / 1e9:.2f} GB"


def own_peak():
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Linux carries ru_maxrss over from the parent process.
    with open("/proc/self/status") as status:
        return next(int(x.split()[1]) * 1024 for x in status if x.startswith("VmHWM"))


if __name__ == "__main__":
    analysis(registry(*map(int, sys.argv[1:])))
    print(own_peak())
