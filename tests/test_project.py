"""The docs, the examples, and the package."""

import ast
import doctest
import importlib
import re
import runpy
import subprocess
import sys
import tomllib
import zipfile

import numpy as np
import pytest
from support import ROOT, slow_but

import qtecpm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCES = ROOT / "docs" / "references.md"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SMALL = ["--datasets", "2", "--jobs", "1"]
EXAMPLES = {
    "quickstart.py": ([], "QTE(0.5) | sex=1"),
    "report.py": ([], "Wrote report.html"),
    "hiv_application.py": (["--reps", "10"], "PTE(40)"),
    "studies/paper_study.py": ([*SMALL, "--estimators", "TMLE-CPM", "--n", "300"], "| medae |"),
    "studies/interpolation_study.py": (SMALL, "| their rule |"),
    "studies/coverage_study.py": (SMALL, "Least"),
    "studies/outcomes_study.py": (SMALL, "| costs |"),
    "studies/extensions_study.py": (SMALL, "| three arms |"),
    "studies/tests_study.py": (["--datasets", "1", "--jobs", "1"], "| Wilcoxon |"),
    "studies/measures_study.py": ([*SMALL, "--outcomes", "counts"], "| top 10% |"),
    "studies/doses_study.py": (SMALL, "| 40% zeros |"),
    "studies/instrument_study.py": (SMALL, "| 25%, two-sided |"),
    "studies/survival_study.py": (SMALL, "| competing |"),
    "studies/small_sample_study.py": (SMALL, "| 15 strata of 2 clusters |"),
    "studies/ratios_study.py": (SMALL, "| risk, 50% |"),
    "studies/missing_study.py": (["--datasets", "1", "--jobs", "1"], "| A detection limit |"),
    "studies/sensitivity_study.py": (SMALL, "| plain, most |"),
    "studies/learners_study.py": (["--datasets", "1", "--jobs", "1"], "| Kang and Schafer |"),
    "studies/placebo_study.py": ([*SMALL, "--variants", "all"], "| subgroups |"),
    "studies/long_tail_study.py": (["--datasets", "2", "--jobs", "1"], "| cauchit |"),
    "studies/poor_overlap_study.py": (
        ["--datasets", "1", "--jobs", "1", "--reps", "5"],
        "| real |",
    ),
    "studies/replication.py": ([*SMALL, "--slow-datasets", "1", "--reps", "3"], "| IPW-Firpo |"),
}


def run_example(name, arguments, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.mark.parametrize(
    "page",
    slow_but([p for p in PAGES if "```python" in p.read_text("utf-8")], PAGES[0]),
    ids=lambda p: p.name,
)
def test_code_in_the_docs_runs_and_prints_what_they_show(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, text = {"__name__": "__main__"}, page.read_text("utf-8")
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "text":
            assert code in capsys.readouterr().out
    for image in re.findall(r"\(images/(.+?)\)", text):
        assert (tmp_path / image).exists()


WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("qtecpm/**/*.py"))
    if ">>>" in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", slow_but(WITH_EXAMPLES, "qtecpm.models.qte"))
def test_examples_in_docstrings_print_what_they_show(name):
    module = importlib.import_module(name)
    found = doctest.DocTestFinder().find(module, globs={})
    outcomes = [doctest.DocTestRunner().run(test) for test in found if test.examples]
    assert outcomes and not any(outcome.failed for outcome in outcomes)


def test_public_functions_have_examples():
    public = [qtecpm.load, qtecpm.write_report]
    public += [getattr(qtecpm.measures, name) for name in qtecpm.measures.__all__]
    public += [getattr(qtecpm.datasets, name) for name in qtecpm.datasets.__all__]
    for kind in (qtecpm.QTE, qtecpm.QTEResults, qtecpm.CPM, qtecpm.CPMResults):
        members = [getattr(kind, name) for name in dir(kind) if not name.startswith("_")]
        public += [kind, *filter(callable, members)]
    assert [x for x in public if ">>>" not in x.__doc__] == []


def test_each_citation_is_listed_and_each_reference_is_cited():
    listed = re.findall(r"^- (.+?) [A-Z]+\b.*?\((\d{4})\)\.", REFERENCES.read_text("utf-8"), re.M)
    text = " ".join(" ".join(page.read_text("utf-8").split()) for page in PAGES)
    author = r"\[([^]]+?)(?: and [^]]+?| et al\.)? \(?(\d{4})\)?\]\(references\.md\)"
    assert set(re.findall(author, text)) == set(listed)


def test_links_lead_to_pages_and_headings():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.+)", target.read_text("utf-8").lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]
                assert anchor in anchors, (page.name, name, anchor)


def test_the_version_is_the_same_everywhere():
    version = qtecpm.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {version}\n" in (ROOT / "docs/changelog.md").read_text("utf-8")
    assert f"version {version}." in REFERENCES.read_text("utf-8")


def test_the_manuals_figure_for_censored_times_passed_to_observed():
    rng, rows = np.random.default_rng(0), 50_000
    time, censoring = rng.exponential(size=rows), rng.exponential(0.41 / 0.59, rows)
    data = {"y": np.where(time <= censoring, time, np.nan), "a": rng.integers(2, size=rows)}
    result = qtecpm.qte("y ~ 1", data, propensity="a ~ 1", observed="~ a").fit([], -np.log(0.42))
    np.testing.assert_allclose(result.potential_outcomes()["estimate"], 0.88, atol=0.01)


@pytest.mark.parametrize("name", slow_but(EXAMPLES, "quickstart.py"))
def test_examples_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments, expected = EXAMPLES[name]
    run_example(name, arguments, monkeypatch)
    assert expected in capsys.readouterr().out


def test_no_example_is_left_out():
    scripts = {
        path.relative_to(ROOT / "examples").as_posix() for path in ROOT.glob("examples/**/*.py")
    }
    names = "runner latent paper_estimators small_designs nonlinear_designs doubleml_trial"
    helpers = {f"studies/{name}.py" for name in names.split()}
    assert scripts - helpers == set(EXAMPLES)


@pytest.mark.slow
def test_a_study_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = ["--datasets", "30", "--jobs", "1", "--estimators", "IPW-Firpo", "--n", "200"]
    run_example("studies/paper_study.py", arguments, monkeypatch)
    complete = capsys.readouterr().out
    kept, lost = sorted(tmp_path.glob("output/*/*.csv"))
    lost.unlink()
    written = kept.stat().st_mtime_ns
    run_example("studies/paper_study.py", arguments, monkeypatch)
    assert (capsys.readouterr().out, kept.stat().st_mtime_ns) == (complete, written)


@pytest.mark.slow
def test_the_manual_builds_without_warnings(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr


@pytest.mark.slow
def test_documented_messages_exist():
    sources = (ast.parse(path.read_text("utf-8")) for path in ROOT.glob("qtecpm/**/*.py"))
    constants = [n.value for tree in sources for n in ast.walk(tree) if isinstance(n, ast.Constant)]
    rows = re.findall(
        r"^\| (?!The message|---)(.+?) \|", (ROOT / "docs/messages.md").read_text("utf-8"), re.M
    )
    for phrase in (phrase for row in rows for phrase in row.split("; ")):
        assert any(phrase in str(constant) for constant in constants), phrase


@pytest.mark.slow
def test_a_built_wheel_runs_outside_the_checkout(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    code = "import sys, qtecpm as q; print(q.__file__, len(q.datasets.load_nhefs()), *sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.startswith(f"{tmp_path / 'qtecpm' / '__init__.py'} 1629 ")
    assert not {"matplotlib", "statsmodels", "formulaic", "joblib", "sklearn"} & set(
        done.stdout.split()
    )
    assert (tmp_path / "qtecpm" / "py.typed").exists()
    assert (qtecpm.qte, qtecpm.cpm) == (qtecpm.QTE.from_formula, qtecpm.CPM.from_formula)


def test_the_lowest_versions_are_the_declared_bounds():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    pins = (ROOT / "tests" / "lowest.txt").read_text("utf-8").split()
    for requirement in declared["dependencies"]:
        pinned = requirement.replace(">=", "==")
        assert pinned in pins or f"{pinned}.0" in pins
