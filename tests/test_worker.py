"""The resident worker. Most of these run a small stand-in for a command, which starts in a moment."""

import json
import os
import re
import signal
import stat
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
from oracle import reports

import jaxss

POSIX = pytest.mark.skipif(os.name != "posix", reason="it needs signals or Unix permissions")
ERRAND = """
import json, os, pathlib, sys, time

EDITION = 1

def main():
    if "wait" in sys.argv:  # for a file, but only in a worker
        try:
            pathlib.Path(f"{os.getpid()}.began").touch()
            while "jaxss.cli.worker.server" in sys.modules and not os.path.exists("go"):
                time.sleep(0.01)
        except KeyboardInterrupt:
            pathlib.Path("tidied").touch()
            raise
    if "swell" in sys.argv:
        sys.modules["jaxss.cli.worker.server"].MEMORY_LIMIT = 1e6
    if "fail" in sys.argv:
        raise RuntimeError("a fault")
    os.write(2, b"from a library")
    pathlib.Path("made").touch()
    print(json.dumps({"pid": os.getpid(), "in": os.getcwd(), "x": os.environ.get("X"), "edition": EDITION}))
    return 7
"""
CALL = """
import os, errand, jaxss.cli.worker.client as client, jaxss.cli.process as process
client.IDLE_SECONDS = float(os.environ.get("IDLE", 60))
process.run_as_process(errand.main, "errand")
"""


def until(holds):
    deadline = time.monotonic() + 30
    while not (found := holds()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class User:
    def __init__(self, home, runtime):
        self.home, self.runtime = home, runtime
        (home / "code").mkdir()
        (home / "code" / "errand.py").write_text(ERRAND)
        path = os.pathsep.join(map(str, [home / "code", Path(jaxss.__file__).parents[1]]))
        self.environment = {name: x for name, x in os.environ.items() if name != "CI"} | {
            **dict.fromkeys(("XDG_RUNTIME_DIR", "LOCALAPPDATA"), str(runtime)),
            **{"JAXSS_WORKER": "1", "PYTHONPATH": path},
        }

    def start(self, *words, call=("-c", CALL), folder="a", umask=-1, **environment):
        (self.home / folder).mkdir(exist_ok=True)
        return subprocess.Popen(
            [sys.executable, *call, *words],
            cwd=self.home / folder,
            env=self.environment | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            umask=umask,
        )

    def found(self, process):
        out, err = process.communicate(timeout=60)
        assert process.returncode == 7 and err.endswith("from a library"), err
        return json.loads(out) | {"itself": json.loads(out)["pid"] == process.pid, "err": err}

    def run(self, *words, **options):
        return self.found(self.start(*words, **options))

    def waiting(self, folder="a", **options):
        """A command whose run has begun, and the process that it runs in."""
        process = self.start("wait", folder=folder, **options)
        return process, int(until(lambda: list((self.home / folder).glob("*.began")))[0].stem)

    def worker(self, action):
        return self.start("worker", action, call=("-m", "jaxss")).communicate()[0]


@pytest.fixture
def user(tmp_path):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as runtime:  # a socket's path must be short
        yield User(tmp_path, Path(runtime))  # a worker ends when its folder goes


def test_runs_share_a_worker_but_not_a_folder_or_an_environment(user):
    first, second = user.run(X="1", umask=0o077), user.run(folder="b", umask=0o022)
    assert first["pid"] == second["pid"] and not first["itself"]
    assert [(Path(x["in"]).name, x["x"]) for x in (first, second)] == [("a", "1"), ("b", None)]
    if os.name == "posix":
        assert [stat.S_IMODE((user.home / x / "made").stat().st_mode) for x in "ab"] == [0o600, 0o644]
    assert f"Process {first['pid']}: idle" in user.worker("status")
    assert "Stopped 1 worker." in user.worker("stop") and has_ended(first["pid"])
    assert "No worker" in user.worker("status")


@pytest.mark.parametrize(
    "settings",
    [
        {"JAXSS_WORKER": "0"},
        {"JAXSS_WORKER": "flase"},
        {"JAXSS_WORKER": "", "CI": "true"},
        {"JAXSS_WORKER": "", "SLURM_JOB_ID": "12"},
    ],
)
def test_it_is_off_when_told_and_in_unattended_jobs(user, settings):
    assert user.run(**settings)["itself"] and not list(user.runtime.iterdir())


def test_other_settings_libraries_or_code_get_another_worker(user):
    first = user.run()
    assert user.run(XLA_FLAGS="--other")["pid"] != first["pid"] == user.run()["pid"]
    (user.home / "code" / "jax-99.dist-info").mkdir()
    upgraded = user.run()
    (user.home / "code" / "errand.py").write_text(ERRAND.replace("EDITION = 1", "EDITION = 22"))
    edited = user.run()
    assert len({x["pid"] for x in (first, upgraded, edited)}) == 3 and (edited["edition"], edited["itself"]) == (
        22,
        False,
    )


def test_runs_go_side_by_side_and_one_too_many_does_its_own_work(user):
    from jaxss.cli.worker.slots import _FEWEST, _MOST

    count = min(max(os.cpu_count(), _FEWEST), _MOST)
    commands, workers = zip(*(user.waiting(folder=str(i)) for i in range(count)), strict=True)
    assert len(set(workers)) == count and user.worker("status").count("busy") == count
    assert user.run()["itself"]
    assert f"{count} more will stop" in user.worker("stop")
    for i, command in enumerate(commands):
        (user.home / str(i) / "go").touch()
        assert user.found(command)["pid"] == workers[i]
    until(lambda: all(map(has_ended, workers)))


def test_a_command_outlives_its_worker(user):
    psutil.Process(idle := user.run()["pid"]).kill()
    until(lambda: has_ended(idle))
    command, worker = user.waiting()
    psutil.Process(worker).kill()
    found = user.found(command)
    assert worker != idle and found["itself"] and "the worker stopped" in found["err"]


@POSIX
@pytest.mark.parametrize(("how", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_run_stops_with_its_command(user, how, status):
    restored = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n" + CALL
    command, worker = user.waiting(call=("-c", restored))
    command.send_signal(getattr(signal, how))
    assert command.communicate(timeout=30) == ("", "") and command.returncode == status
    until(lambda: has_ended(worker))
    assert (user.home / "a" / "tidied").exists() and not (user.home / "a" / "made").exists()


def test_a_worker_ends_when_idle_when_large_and_after_a_fault(user):
    for pid in (user.run(IDLE="0.2", TZ="UTC0")["pid"], user.run("swell")["pid"]):
        until(lambda pid=pid: has_ended(pid))
    before, failed = user.run()["pid"], user.start("fail")
    assert "RuntimeError: a fault" in failed.communicate()[1] and failed.returncode == 1
    until(lambda: has_ended(before))


@POSIX
def test_it_listens_on_a_private_socket_or_not_at_all(user):
    connections = psutil.Process(user.run()["pid"]).net_connections("all")
    (address,) = {Path(connection.laddr) for connection in connections}
    assert [stat.S_IMODE(path.stat().st_mode) for path in (address, address.parent)] == [0o600, 0o700]
    address.parent.chmod(0o755)
    assert user.run()["itself"]
    (long := user.home / ("long" * 30)).mkdir()  # too long for a socket, so the worker cannot start
    assert user.run(XDG_RUNTIME_DIR=str(long))["itself"]


def test_jaxss3_gives_the_same_through_a_worker(user):
    def outcome(name, *flags, **environment):
        path = reports.write("plain", user.home / name, data_files=3)
        process = user.start("-noest", *flags, call=("-m", "jaxss.cli.ss3"), folder=name, **environment)
        texts = {"console": "".join(process.communicate())} | {x.name: x.read_text() for x in path.iterdir()}
        clock = r"(?m)^(StartTime|EndTime|This run took|Run_Date).*"
        return process.returncode, {k: re.sub(clock, "", x.replace(str(path), "")) for k, x in texts.items()}

    alone = outcome("alone", JAXSS_WORKER="0")
    assert alone[0] == 0 and "data_boot_001.ss" in alone[1]
    assert outcome("first") == alone
    status, refused = outcome("refused", "-nohes")
    assert status == 1 and "Fatal Error" in refused["console"]
    assert outcome("later") == alone and user.worker("status").count("Process") == 1
