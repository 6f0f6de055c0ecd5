"""Check `hmc submit` against a real one-node Slurm, started here on loopback and stopped afterwards.

It needs Debian's slurmctld, slurmd, slurm-client and munge, and root. It touches no existing cluster.
The short form leaves out the jobs that must not be requeued, and pauses the one that meets its time limit.

    python -m scripts.checks.slurm [--short]
"""

import argparse
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

from hmc_cli import load_spec, run
from hmc_cli.running.plan import plan
from hmc_cli.running.slurm import MOST_STALLED_JOBS
from hmc_cli.running.status import status_of
from hmc_cli.storage.reader import find_runs, open_run
from scripts.checks.run_files import HMC, unequal_datasets

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scontrol", "squeue", "sinfo", "scancel")

# Arrays hold four tasks, so that five need two. Credentials expire soon because a requeued job waits
# for that. The node claims four CPUs so that the scenarios overlap.
CONFIGURATION = """\
ClusterName=hmc
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
MaxArraySize=4
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000 State=UNKNOWN
PartitionName=debug Nodes=localhost Default=YES State=UP
"""

# Partial refresh gives a resume momenta to lose, and long trajectories keep the files small.
OSCILLATOR = """\
system = {{ kind = "harmonic", particles = 10 }}
ensemble = {{ temperature = 1.0 }}
momenta = {{ persistence = 0.7 }}
trajectory = {{ time_step = 0.3, steps = 50_000 }}
run = {{ warmup = 10, moves = {moves}, seed = 1 }}
"""
FREQUENT = "--checkpoint-interval=0.5"


def say(*command: object) -> str:
    return subprocess.run(
        list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True
    ).stdout.strip()


def wait_until(condition: Callable[[], object], what: str, seconds: float = 600) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < deadline, f"{what} within {seconds:g} s")
        time.sleep(0.3)


def require(condition: object, what: str) -> None:
    if not condition:
        raise SystemExit(f"FAILED: expected {what}")


def free_ports() -> list[int]:
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return [first.getsockname()[1], second.getsockname()[1]]


def queue_is_empty() -> bool:
    return not say("squeue", "--noheader")


@contextmanager
def cluster(folder: Path) -> Iterator[None]:
    folder.mkdir()
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, ports=free_ports()))
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        del os.environ[name]
    # Before any call, since without it Slurm's programs ask the DNS for a cluster.
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    with ExitStack() as stack:

        def start(*command: str) -> None:
            log = stack.enter_context((folder / f"{command[0]}.out").open("w"))
            daemon = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(daemon.terminate)

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, "munged to start", 30)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost")
        wait_until(lambda: say("sinfo", "--noheader", "--format=%T") == "idle", "an idle node", 60)
        try:
            yield
        finally:
            say("scancel", "--partition=debug")
            wait_until(queue_is_empty, "the jobs to end", 60)


def write_spec(name: str, moves: int, extra: str = "") -> Path:
    path = Path(f"{name}.toml")
    path.write_text(OSCILLATOR.format(moves=moves) + extra)
    return path


def submit(spec: Path, *options: str) -> list[str]:
    """Submit a spec, keep a copy for the local run, and spoil the original."""
    jobs = say(*HMC, "submit", spec, "--partition=debug", "--memory=1G", *options).split()
    shutil.copy(spec, "local")
    spec.write_text("spoiled after submitting")
    return jobs


def wait_for_sampling(path: Path) -> int:
    """Returns the process that writes the file. Its checkpoints must be frequent."""
    wait_until(lambda: status_of(path).status == "running" and open_run(path).moves, f"moves in {path}", 120)
    return open_run(path).session["pid"]


def moves_per_second() -> float:
    probe = write_spec("probe", 10**9)
    run(load_spec(probe, ["run.moves=1"]))  # Compiles.
    began = time.process_time()
    return open_run(str(run(probe, max_wall_time=1))).moves / (time.process_time() - began)


def log_of(task: str) -> str:
    return "".join(path.read_text() for path in Path().glob(f"*-{task}.log"))


def fact(task: str, name: str) -> str:
    """One field of `scontrol show job`. The comment has a line to itself."""
    value = ".*" if name == "Comment" else r"\S*"
    return re.findall(rf"\b{name}=({value})", say("scontrol", "show", "job", task))[0].strip()


def scenarios(short: bool) -> None:
    Path("local").mkdir()
    pace = moves_per_second()
    lengths = [20, 30, round(pace * (3 if short else 70))]
    three = write_spec("three", 1, f'[sweep]\n"run.moves" = {lengths}\n')
    last = plan([load_spec(three)], None)[-1].path
    (array,) = submit(three, "--time=1", FREQUENT)
    writer = wait_for_sampling(last)
    require(fact(f"{array}_2", "JobId") == array, "the last task to carry the array's id")
    if short:  # The job still meets a real time limit, but is paused until Slurm's warning reaches it.
        os.kill(writer, signal.SIGSTOP)
    (by_hand,) = submit(write_spec("by-hand", round(pace * 3)), FREQUENT)
    wait_for_sampling(Path("by-hand.h5"))
    say("scontrol", "requeue", by_hand)
    sweep = write_spec("it's a $(sweep)", 20, '[sweep]\n"trajectory.steps" = [5, 10]\nreplicas = 3\n')
    require(len(submit(sweep, "--max-concurrent=2", "--max-jobs=5")) == 2, "five tasks to take two arrays")
    options_arrive_as_typed()
    subprocess.run([*HMC, "run", "--jobs=1", "--quiet", *os.listdir("local")], cwd="local", check=True)
    if short:
        wait_until(lambda: has_pending_signal(writer, signal.SIGUSR1), "a warning of the time limit", 90)
        os.kill(writer, signal.SIGCONT)
    wait_until(queue_is_empty, "every job to finish")

    for task in (f"{array}_2", f"{by_hand}_0"):
        require(
            "stopped at move" in log_of(task) and "resuming" in log_of(task), f"{task} to stop and resume"
        )
    starts = [1 + int(fact(f"{array}_{task}", "Restarts")) for task in range(3)]
    require(starts[:2] == [1, 1] and starts[2] > 1, f"only the last task to start again, not {starts}")
    print(f"In an array whose last task ran out of time, the tasks started {starts} times.", flush=True)
    files_equal_the_local_ones(10)
    require(not say(*HMC, "submit", Path("local", three)), "finished runs not to be submitted again")
    if not short:
        jobs_that_must_not_return()
        a_stalled_job_gives_up()


def files_equal_the_local_ones(count: int) -> None:
    files = [path.relative_to("local") for path in find_runs(["local"])]
    require(len(files) == count, f"{count} local runs")
    for path in files:
        require(status_of(path).status == "done", f"{path} to be done")
        require(not unequal_datasets(path, "local" / path), f"{path} to equal the local run")
    print(f"All {count} runs under Slurm equal the local ones bit for bit.", flush=True)


def options_arrive_as_typed() -> None:
    comment = r"""it's "a" #1 \ study"""
    command = [
        *HMC,
        "submit",
        write_spec("held", 1),
        "--account=chem",
        f"--sbatch=--hold --comment={comment}",
    ]
    with mock.patch.dict(os.environ, SBATCH_ACCOUNT="other", SBATCH_NO_REQUEUE="1"):
        submitted = say(*command)
    Path("held.sh").write_text(say(*command, "--dry-run"))
    for job in (submitted, say("sbatch", "--parsable", "held.sh")):
        found = [fact(job, name) for name in ("Account", "Requeue", "Comment")]
        require(found == ["chem", "1", comment], f"the options as typed, not {found}")
        say("scancel", job)
    print("Options overrode SBATCH_ variables, and kept their spaces and quotes.", flush=True)


def has_pending_signal(process: int, number: int) -> bool:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{process}/status").read_text().splitlines())
    return bool(int(status["ShdPnd"], 16) >> (number - 1) & 1)


def jobs_that_must_not_return() -> None:
    cancelled = say(*HMC, "submit", write_spec("cancelled", 10**9), FREQUENT)
    wait_for_sampling(Path("cancelled.h5"))
    say("scancel", cancelled)
    failing = say(*HMC, "submit", write_spec("failing", 10**9), FREQUENT)
    os.kill(wait_for_sampling(Path("failing.h5")), signal.SIGKILL)
    wait_until(queue_is_empty, "a cancelled and a failed job to leave the queue", 60)
    require(open_run("cancelled.h5").progress.status == "stopped", "a cancelled job to stop cleanly")
    require(fact(failing, "JobState") == "FAILED", "a failed job to stay failed")
    print("A cancelled job and a failed job were not requeued.", flush=True)


def a_stalled_job_gives_up() -> None:
    """One move takes minutes, and each job is warned as soon as it has opened its file."""
    path = Path("stalled.h5")
    job = say(*HMC, "submit", write_spec("stalled", 1), "--set=system.particles=1000000")
    for _ in range(MOST_STALLED_JOBS):
        wait_until(lambda: status_of(path).status == "running", "the stalled job to start", 120)
        say("scancel", "--batch", "--signal=USR1", f"{job}_0")
        wait_until(lambda: status_of(path).status == "stopped", "the stalled job to stop", 60)
    wait_until(queue_is_empty, "a stalled job to leave the queue", 60)
    require("saved no move" in log_of(f"{job}_0"), "a stalled job to say why it ends")
    print(f"A job that saved no move gave up after {MOST_STALLED_JOBS} starts.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--short", action="store_true")
    short = parser.parse_args().short
    missing = [program for program in PROGRAMS if not shutil.which(program)]
    require(not missing, f"{', '.join(missing)} on the PATH")
    require(os.geteuid() == 0, "to be root, as slurmd must be")
    with tempfile.TemporaryDirectory(prefix="hmc-slurm-") as scratch:
        os.chmod(scratch, 0o755)  # munged insists that all can reach its socket.
        work = Path(scratch, "a study; 100%")
        work.mkdir()
        os.chdir(work)
        try:
            with cluster(Path(scratch, "slurm")):
                scenarios(short)
        except BaseException:
            for log in sorted([*Path(scratch).glob("slurm/*.out"), *work.glob("*.log")]):
                print(f"--- {log.name}", *log.read_text().splitlines()[-15:], sep="\n")
            raise


if __name__ == "__main__":
    main()
