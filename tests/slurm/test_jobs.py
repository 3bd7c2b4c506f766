"""The batch scripts under a real SLURM: a private one-node cluster, started by slurm/local-cluster."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import halving
import pytest
from installations import both_libraries, mpich, need_slurm, open_mpi
from running import finished, wait_for

import hedgerow
from hedgerow.engine.run.checkpoint import LATEST, read
from hedgerow.problems import farmer

ROOT = Path(__file__).resolve().parents[2]
pytestmark = pytest.mark.slow

#: The farmer, which says when it has been saved and then, in the job's first run, goes on only once signalled.
PATIENT = """
import os, pathlib, time
from hedgerow.engine.run import checkpointer, signals
from hedgerow.problems import farmer

def problem(*, scenarios: int = 60):
    save = checkpointer.Checkpointer.save

    def save_and_wait(self, search, line):
        save(self, search, line)
        if line.number == 2 and "SLURM_RESTART_COUNT" not in os.environ:
            pathlib.Path(f"ready-{scenarios}-{os.getpid()}").touch()
            while not signals.received():
                time.sleep(0.05)

    checkpointer.Checkpointer.save = save_and_wait
    return farmer.problem(scenarios=scenarios, crops=3)
"""
SOLVE = ("my model.py", "--method", "lshaped", "--option", "groups=1", "--checkpoint-every", 0)


def optimum(scenarios=60):
    return pytest.approx(hedgerow.solve(farmer.problem(scenarios=scenarios, crops=3), "extensive").objective, rel=2e-6)


@pytest.fixture(scope="module")
def configuration():
    need_slurm()
    script = ["bash", ROOT / "slurm" / "local-cluster"]
    with tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp") as home:
        try:
            done = subprocess.run([*script, "start", home], capture_output=True, text=True, env=clean() | {"CPUS": "4"})
            assert done.returncode == 0, done.stderr
            yield done.stdout.strip().removeprefix("export SLURM_CONF=")
        finally:
            daemons = [path.read_text().strip() for path in Path(home).glob("*.pid")]
            subprocess.run([*script, "stop", home], check=True, timeout=120, env=clean())
        assert not any(home.encode() in command_line(pid) for pid in daemons)


def command_line(pid):
    try:
        return Path(f"/proc/{pid}/cmdline").read_bytes()
    except OSError:
        return b""


def clean():
    return {name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBATCH", "SQUEUE"))}


class Site:
    """A user whose checkout and work folder both have spaces in their names."""

    def __init__(self, folder, configuration):
        self.checkout, self.work = folder / "the checkout", folder / "my work"
        for name in ("slurm", "scripts"):
            shutil.copytree(ROOT / name, self.checkout / name)
        self.work.mkdir()
        (self.work / "my model.py").write_text(PATIENT)
        self.env = clean() | {"SLURM_CONF": configuration, "HEDGEROW_PYTHON": sys.executable}

    def run(self, *command, code=0):
        words = list(map(str, command))
        done = subprocess.run(words, capture_output=True, text=True, cwd=self.work, env=self.env, timeout=180)
        assert done.returncode == code, done.stderr
        return done.stdout if code == 0 else done.stderr

    def submit(self, *arguments):
        return self.run(self.checkout / "slurm" / "submit", "--parsable", *arguments).strip()

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S*)", self.run("scontrol", "show", "job", job))[1]

    def logs(self):
        return "".join(path.read_text() for path in sorted(self.work.glob("slurm-*.out")))

    def until(self, condition):
        """Wait for ``condition`` while any job is left; or, if it is None, until none is."""

        def ready():
            jobs = self.run("squeue", "--noheader")
            assert condition is None or jobs or condition(), self.logs()
            return not jobs if condition is None else condition()

        return wait_for(ready, seconds=300, pause=0.5)

    def saved(self, scenarios=60):
        """Wait until both ranks have saved, and return their process ids."""
        self.until(lambda: len(list(self.work.glob(f"ready-{scenarios}-*"))) == 2)
        return [int(path.name.rpartition("-")[2]) for path in self.work.glob(f"ready-{scenarios}-*")]

    def ended(self, job):
        self.until(None)
        return self.field(job, "JobState"), int(self.field(job, "Restarts"))

    def result(self, folder):
        return json.loads((self.work / folder / "results" / "result.json").read_text())


@pytest.fixture
def site(tmp_path, configuration):
    site = Site(tmp_path, configuration)
    yield site
    print(site.logs(), Path(configuration).with_name("slurmd.log").read_text()[-2000:])
    site.run("scancel", "--partition=local")
    site.until(None)


def test_the_cluster_listens_on_loopback_only(configuration):
    ports = re.findall(r"Port=(\d+)", Path(configuration).read_text())
    tables = "".join(path.read_text() for path in Path("/proc/net").glob("tcp*"))
    for port in ports:
        assert re.findall(rf"(\w+):{int(port):04X} 0+:0000 0A", tables) == ["0100007F"]
    assert len(ports) == 2


@pytest.mark.parametrize(
    ("library", "launcher", "signal"),
    [
        (mpich, "srun", "--batch --signal=USR1"),
        (mpich, "mpiexec", "--full --signal=USR1"),
        (open_mpi, "srun", "--signal=TERM"),
        (open_mpi, "mpiexec", "--batch --signal=USR1"),
    ],
)
def test_a_signalled_job_requeues_resumes_and_reaches_the_optimum(site, library, launcher, signal):
    mpi = library()
    site.env |= mpi.env | {"HEDGEROW_LAUNCHER": "" if launcher == "srun" else " ".join(mpi.launcher)}
    job = site.submit("solve", *SOLVE)
    site.saved()
    site.run("scancel", *signal.split(), job)
    assert site.ended(job) == ("COMPLETED", 1)
    result = site.result(f"hedgerow-{job}")
    assert (result["status"], result["ranks"], result["objective"]) == ("optimal", 2, optimum())
    assert result["details"]["checkpoint"]["resumed"]["iterations"] == 3


def test_a_job_stops_itself_before_its_time_is_up_and_gives_up_if_it_gets_nowhere(site):
    stuck = site.work / "stuck.py"
    stuck.write_text(
        "from hedgerow.engine.run import allocation\n"
        "from halving import *\n"
        "allocation.LEAST_MARGIN = allocation.MOST_MARGIN = 600\n"
        "HalvingSearch.restore = lambda self, state: None\n"
    )
    site.env["PYTHONPATH"] = str(Path(halving.__file__).parent)
    job = site.run(
        "sbatch", "--parsable", "--time=10", site.checkout / "slurm" / "solve.sbatch", stuck, "--checkpoint", "a b"
    ).strip()
    assert site.ended(job) == ("FAILED", 2)
    assert site.logs().count("the job's time is nearly up") == 3 and "got no further" in site.logs()
    assert read(site.work / "a b" / LATEST).manifest.iterations == 3


def test_a_job_that_overruns_its_time_asks_to_be_requeued(site):
    job = site.submit("--signal=B:CONT@1", "solve", *SOLVE)
    site.saved()
    site.run("scontrol", "update", f"JobId={job}", "EndTime=now+1")
    site.until(lambda: "run 2" in site.logs())
    assert "DUE TO TIME LIMIT" in site.logs()
    assert site.ended(job) == ("COMPLETED", 1)
    assert site.result(f"hedgerow-{job}")["objective"] == optimum()


def test_a_cancelled_job_is_saved_and_stays_cancelled(site):
    job = site.submit("solve", *SOLVE)
    site.saved()
    site.run("scancel", job)
    assert site.ended(job) == ("CANCELLED", 0)
    assert read(site.work / f"hedgerow-{job}" / "checkpoint" / LATEST).manifest.iterations == 3


def test_a_killed_rank_ends_the_job_and_its_leftovers_do_not_stop_the_next_run(site):
    site.env["SLURM_WAIT"] = "2"
    job = site.submit("solve", *SOLVE)
    os.kill(site.saved()[0], 9)
    assert site.ended(job) == ("FAILED", 0)
    site.run("scontrol", "requeue", job)
    assert site.ended(job) == ("COMPLETED", 1)
    result = site.result(f"hedgerow-{job}")
    assert (result["objective"], result["details"]["checkpoint"]["resumed"]["iterations"]) == (optimum(), 2)


def test_a_killed_rank_ends_even_a_plain_srun(site):
    script = """
import os, numpy
from hedgerow.engine.parallel.launch import communicator
comm = communicator()
comm.any(False)
if comm.rank:
    os.kill(os.getpid(), 9)
comm.sum(numpy.ones(1))"""
    mpich()
    done = finished(["srun", "--mpi=pmi2", "--kill-on-bad-exit=0", "-n", 2], "-c", script, env=site.env)
    assert done.returncode != 0 and "rank 1 was killed" in done.stderr


@both_libraries
def test_plain_srun_is_refused_once_and_the_remedy_works(site, library):
    mpi = library()
    site.env |= mpi.env
    doctor = ("-n", 2, sys.executable, "-m", "hedgerow", "doctor", "--json")
    assert site.run("srun", *doctor, code=2).count(f"--mpi={mpi.pmi}") == 1
    found = json.loads(site.run("srun", f"--mpi={mpi.pmi}", "--time=10", *doctor))
    assert (found["ranks"], found["mpi"]["vendor"], found["collectives"]["work"]) == (2, mpi.vendor, True)
    assert 400 < found["job_seconds_left"] <= 600


def test_a_sweep_runs_each_line_and_requeues_only_the_run_that_was_signalled(site):
    lines = "# two sizes\r\n--set scenarios=50\r\n\r\n--set 'scenarios=60'  # $(touch expanded)\r\n"
    (site.work / "the sweep.txt").write_bytes(lines.encode("utf-8-sig"))
    job = site.submit("sweep", "the sweep.txt", *SOLVE)
    site.saved(50), site.saved(60)
    for task, scenarios in ((2, 60), (1, 50)):  # the last task has the array's own number
        assert site.field(f"{job}_{task}", "Restarts") == "0"
        site.run("scancel", "--batch", "--signal=USR1", f"{job}_{task}")
        site.until(lambda task=task: site.field(f"{job}_{task}", "JobState") == "COMPLETED")
        assert site.result(f"hedgerow-{job}/{task}")["objective"] == optimum(scenarios)
    assert not (site.work / "expanded").exists()


def test_mistakes_are_found_before_the_queue(site):
    submit = site.checkout / "slurm" / "submit"
    (site.work / "bad.txt").write_text("--gap 1\n--set 'a=1\n")
    assert "bad.txt, line 2" in site.run(submit, "sweep", "bad.txt", "farmer", code=2)
    (site.work / "site.sh").write_text("HEDGEROW_PARTITION=nowhere\n")
    site.env["HEDGEROW_SITE"] = str(site.work / "site.sh")
    assert "invalid partition" in site.run(submit, "solve", "farmer", code=1)
    site.env["HEDGEROW_PYTHON"] = "false"
    assert "cannot import hedgerow" in site.run(submit, "solve", "farmer", code=2)


@pytest.mark.parametrize(
    ("options", "scenarios"),
    [(["strong"], [3, 3]), (["weak", "--per-rank", 20, "--setting", "scenarios"], [20, 40])],
)
def test_scaling_series_are_submitted_and_drawn(site, options, scenarios):
    scaling = (sys.executable, site.checkout / "scripts" / "scaling.py")
    site.run(*scaling, *options, "--submit", "--output", "the series", "--", "farmer", "--method", "lshaped")
    site.until(None)
    points = [json.loads((site.work / "the series" / f"ranks-{ranks}.json").read_text()) for ranks in (1, 2)]
    assert [point["scenarios"] for point in points] == scenarios and points[1]["bytes_sent"] > 0
    assert (site.work / "the series" / "scaling.png").exists()
