"""Check `hmc submit` against a real one-node Slurm, started here on loopback and stopped afterwards.

It needs Debian's slurmctld, slurmd, slurm-client and munge, and root. It touches no existing cluster.
The short form leaves out the cancelled and the failing job, and pauses the job that meets its time limit.

    python -m scripts.checks.slurm [--short]
"""

import argparse
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hmc_cli.running.status import status_of
from hmc_cli.storage.reader import find_runs, open_run
from scripts.checks.run_files import CONFIGS, HMC, unequal_datasets

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scontrol", "squeue", "sinfo", "scancel")

# Arrays hold four tasks, so that six runs need two. Credentials expire soon because a requeued job waits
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
    """Argon with partial refresh, so that a resume has momenta to lose."""
    path = Path(f"{name}.toml")
    path.write_text((CONFIGS / "partial-refresh.toml").read_text())
    settings = [f"--set=run.moves={moves}", "--set=run.warmup=200", f"--set=label={name}"]
    path.write_text(f"{say(*HMC, 'check', '--toml', *settings, path)}\n{extra}")
    return path


def submit(spec: Path, *options: str) -> list[str]:
    """Submit a spec, keep a copy for the local run, and spoil the original."""
    jobs = say(*HMC, "submit", spec, "--partition=debug", "--memory=1G", *options).split()
    shutil.copy(spec, "local")
    spec.write_text("spoiled after submitting")
    return jobs


def wait_for_sampling(path: Path) -> int:
    """Returns the process that writes the file."""
    wait_until(lambda: status_of(path).status == "running" and open_run(path).moves, f"moves in {path}", 120)
    return open_run(path).session["pid"]


def moves_per_second() -> float:
    probe = write_spec("probe", 10**9)
    say(*HMC, "run", probe, "--set=run.moves=1", "--threads=1", "--quiet")  # Compiles.
    with subprocess.Popen([*HMC, "run", str(probe), "--threads=1", "--quiet"]) as process:
        try:
            wait_until(lambda: open_run("probe.h5").moves > 100, "a checkpoint", 120)
            before = open_run("probe.h5").moves
            time.sleep(3)
        finally:
            process.terminate()
    return (open_run("probe.h5").moves - before) / 3


def log_of(job: str) -> str:
    return "".join(path.read_text() for path in Path().glob(f"*-{job}_*.log"))


def scenarios(short: bool) -> None:
    Path("local").mkdir()
    pace = moves_per_second()
    (late,) = submit(write_spec("late", round(pace * (12 if short else 100))), "--time=1")
    writer = wait_for_sampling(Path("late.h5"))
    if short:  # The job still meets a real time limit, but is paused until Slurm's warning reaches it.
        os.kill(writer, signal.SIGSTOP)
    (by_hand,) = submit(write_spec("by-hand", round(pace * 12)))
    wait_for_sampling(Path("by-hand.h5"))
    say("scontrol", "requeue", by_hand)
    sweep = write_spec("it's a $(sweep)", 500, '[sweep]\n"trajectory.steps" = [5, 10]\nreplicas = 3\n')
    require(len(submit(sweep, "--max-concurrent=2")) == 2, "six runs to take two arrays")
    if short:
        wait_until(lambda: has_pending_signal(writer, signal.SIGUSR1), "a warning of the time limit", 90)
        os.kill(writer, signal.SIGCONT)
    wait_until(queue_is_empty, "every job to finish")
    for job, name in ((late, "late"), (by_hand, "by-hand")):
        require("stopped at move" in log_of(job) and "resuming" in log_of(job), f"{name} to stop and resume")
        print(f"{name}: finished after {log_of(job).count('resuming')} requeue(s)", flush=True)
    if not short:
        jobs_that_must_not_return()

    subprocess.run([*HMC, "run", "--threads=1", "--quiet", *os.listdir("local")], cwd="local", check=True)
    files = [path.relative_to("local") for path in find_runs(["local"])]
    require(len(files) == 8, "eight local runs")
    for path in files:
        require(status_of(path).status == "done", f"{path} to be done")
        require(not unequal_datasets(path, "local" / path), f"{path} to equal the local run")
    print(f"All {len(files)} runs under Slurm equal the local ones bit for bit.")


def has_pending_signal(process: int, number: int) -> bool:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{process}/status").read_text().splitlines())
    return bool(int(status["ShdPnd"], 16) >> (number - 1) & 1)


def jobs_that_must_not_return() -> None:
    cancelled = say(*HMC, "submit", write_spec("cancelled", 10**9))
    wait_for_sampling(Path("cancelled.h5"))
    say("scancel", cancelled)
    failing = say(*HMC, "submit", write_spec("failing", 10**9))
    os.kill(wait_for_sampling(Path("failing.h5")), signal.SIGKILL)
    wait_until(queue_is_empty, "a cancelled and a failed job to leave the queue", 60)
    require(open_run("cancelled.h5").progress.status == "stopped", "a cancelled job to stop cleanly")
    require("JobState=FAILED" in say("scontrol", "show", "job", failing), "a failed job to stay failed")
    print("A cancelled job and a failed job were not requeued.", flush=True)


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
