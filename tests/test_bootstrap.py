"""The bootstrap, on one machine and on a cluster."""

import io
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import METHODS, ROOT, draw, model, our_warnings, refused, words
from threadpoolctl import threadpool_info

import qtecpm
from qtecpm import parallel
from qtecpm.inference import resampling


def resampled(fitted, reps=20, seed=1, fit=(), **keywords):
    options = {"quantiles": [0.3, 0.6], "thresholds": [1.5], **dict(fit)}
    return fitted.fit(
        cov_type="bootstrap", cov_kwds={"reps": reps, "seed": seed, **keywords}, **options
    )


@pytest.mark.parametrize("outcome_model", ["cpm", "normal", "quantreg"])
@pytest.mark.parametrize("clustered", [False, True])
def test_a_replicate_is_a_fresh_fit_to_resampled_rows(outcome_model, clustered):
    data = draw(200).sort_values("y", ignore_index=True).assign(site=np.arange(200) % 40)
    units = data["site"] if clustered else data.index
    options = {"weights": "w", "outcome_model": outcome_model}
    asked = {"quantiles": [0.3, 0.6], "thresholds": [1.5], "by": "s", "ate": True}
    result = resampled(model(data, **options), 2, 5, asked, groups="site" if clustered else None)
    count = units.max() + 1
    counts = np.bincount(np.random.default_rng([5, 1]).integers(count, size=count), minlength=count)
    rows = data.loc[data.index.repeat(counts[units])]
    expected = model(rows, **options).fit(cov_type="none", **asked).params
    np.testing.assert_allclose(result.replicates.iloc[1], expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_errors_agree_with_the_sandwich(method):
    fitted = model(qtecpm.datasets.simulate(1000, 1), "y ~ x1 + x2 + a", "a ~ x1 + x2")
    options = {"quantiles": [0.5], "thresholds": [7.95], "method": method}
    ratio = resampled(fitted, 500, fit=options).bse / fitted.fit(**options).bse
    # 500 replicates give a standard error to within about 3%.
    np.testing.assert_allclose(ratio, 1, atol=0.12)


def test_intervals_are_percentiles_of_the_kept_replicates(data):
    result = resampled(model(data), 199)
    for alpha in (0.051, 0.201):
        expected = np.sort(result.replicates, axis=0)[[round(100 * alpha) - 1, -round(100 * alpha)]]
        np.testing.assert_array_equal(result.conf_int(alpha).T, expected)
    np.testing.assert_allclose(result.cov_params(), result.replicates.cov())


def test_one_seed_gives_one_result(data):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    data["y"] = data["y"].round(1)
    serial = resampled(model(data)).replicates
    assert resampled(model(data), n_jobs=2).replicates.equals(serial)
    assert not resampled(model(data), seed=2).replicates.equals(serial)
    np.testing.assert_allclose(resampled(model(data[::-1])).replicates, serial, atol=1e-8)
    np.testing.assert_allclose(resampled(model(data, control=1)).replicates, -serial, atol=1e-8)
    unseeded = resampled(model(data), seed=None)
    seed = int(words(unseeded).split("Seed: ")[1].split()[0])
    assert resampled(model(data), seed=seed).replicates.equals(unseeded.replicates)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.mark.parametrize("link", ["logit", "probit", "cauchit"])
def test_a_resample_without_a_level_still_fits(data, link):
    data.loc[data.groupby("a").head(1).index, "g"] = "rare"
    assert "(0 failed)" in words(resampled(model(data, link=link), 60))


@pytest.mark.parametrize(("failures", "warns"), [(1, False), (2, True), (10, True), (11, None)])
def test_failures_are_counted(data, monkeypatch, failures, warns):
    real = resampling._replicate
    monkeypatch.setattr(
        resampling, "_replicate", lambda job, i: "bad" if i < failures else real(job, i)
    )
    fitted = model(data, "y ~ 1", "a ~ 1")
    if warns is None:
        with refused("11 of 100 .* more than 10%"):
            resampled(fitted, 100)
        return
    with our_warnings() as messages:
        result = resampled(fitted, 100)
    assert bool(messages) == warns
    assert f"100 ({failures} failed)" in words(result)
    assert len(result.replicates) == 100 - failures


def test_a_subgroup_that_resamples_lose_is_an_error(data):
    data.loc[data.groupby("a").head(1).index, "s"] = 2
    with refused("a group has no rows in one arm"):
        resampled(model(data), fit={"by": "s"})


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (False, None, False), (False, True, True), (True, False, False)],
)
def test_the_progress_bar_stays_out_of_logs(data, monkeypatch, terminal, progress, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    resampled(model(data), 4, progress=progress)
    assert ("Bootstrap" in stream.getvalue()) == shown


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing", "loky"])
def test_every_backend_gives_the_serial_result(data, backend, n_jobs):
    serial = resampled(model(data), 7).replicates
    with joblib.parallel_config(backend=backend):
        assert resampled(model(data), 7, n_jobs=n_jobs).replicates.equals(serial)


class ToLogger:
    text = ""

    def write(self, text):
        self.text += text

    def flush(self):
        pass


@pytest.mark.parametrize("progress", [None, True, False])
def test_the_bootstrap_needs_no_real_stderr(data, monkeypatch, progress):
    expected = resampled(model(data), 4).replicates
    logger, closed = ToLogger(), io.StringIO()
    closed.close()
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    for stream in (logger, closed, None):
        monkeypatch.setattr(sys, "stderr", stream)
        assert resampled(model(data), 4, progress=progress).replicates.equals(expected)
    assert ("Bootstrap" in logger.text) == (progress is True)


def test_workers_start_without_stderr():
    # In a new process, where no earlier test has left workers running.
    code = (
        "import sys; sys.stderr = None\n"
        "from qtecpm.parallel import run_in_batches\n"
        "print(*run_in_batches(pow, 2, range(4), n_jobs=2, progress=True, title=''))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "1 2 4 8\n"


def test_a_dask_cluster_gives_the_serial_result_and_survives_a_lost_worker(data):
    fitted = model(data)
    serial = resampled(fitted, 300).replicates
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(host="127.0.0.1", silence_logs=50, **settings) as cluster,
        Client(cluster) as client,
    ):

        def on_cluster():
            with joblib.parallel_config(backend="dask"):
                return resampled(fitted, 300).replicates

        def tasks(dask_scheduler):
            return [
                (str(key), [w.name for w in t.who_has or ()])
                for key, t in dask_scheduler.tasks.items()
            ]

        def threads(*_):
            return max(pool["num_threads"] for pool in threadpool_info())

        assert on_cluster().equals(serial)
        fetched = client.run(
            lambda dask_worker: [k for x in dask_worker.transfer_incoming_log for k in x["keys"]]
        )
        assert sorted(map(len, fetched.values())) == [0, 1]
        with joblib.parallel_config(backend="dask"):
            for n_jobs in (1, 2):
                assert resampled(fitted, 7, n_jobs=n_jobs).replicates.equals(serial[:7])
            options = {"n_jobs": None, "progress": False, "title": ""}
            assert set(parallel.run_in_batches(threads, None, range(4), **options)) == {1}

        before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(on_cluster)
            while (
                sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
                < before + 3
            ):
                assert not running.done()
                time.sleep(0.005)
            holders = next(
                held for key, held in client.run_on_scheduler(tasks) if key.startswith("loads")
            )
            assert not running.done()
            client.sync(cluster.workers[holders[0]].kill)
            assert running.result(timeout=120).equals(serial)
