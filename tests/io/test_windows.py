"""What Windows does to files and waits, simulated."""

import _thread
import errno
import os
import signal
import threading
from concurrent.futures import CancelledError, Future
from pathlib import Path

import pytest
from models import LINE, Line
from small import fishery, stock

import jaxss as ss
import jaxss.base.atomic as atomic
import jaxss.base.waiting as waiting
from jaxss.cli.arguments import main
from jaxss.estimation.inference.cores import side_by_side
from jaxss.io.files import check_results_folder, result_set, write_text


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0, 0))


def hold(monkeypatch, name, times=10**6):
    """Another program has the file, so nothing can take its place."""
    replace, left = os.replace, iter(range(times))

    def guarded(source, target):
        if Path(target).name == name and next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("held", ["a.csv", "b.csv", "c.csv"])
def test_a_set_with_a_file_in_use_leaves_the_old_set_and_names_that_file(held, tmp_path, monkeypatch):
    for name in ("a.csv", "b.csv", "c.csv"):
        write_text(tmp_path / name, "old")
    before = contents(tmp_path)
    hold(monkeypatch, held)
    with pytest.raises(ss.InputError, match=f"{held}: the file is open in another program"), result_set(tmp_path):
        for name in ("added.csv", "a.csv", "b.csv", "c.csv"):
            write_text(tmp_path / name, "new")
    assert contents(tmp_path) == before


def test_a_fits_tables_are_one_set(tmp_path, monkeypatch):
    ss.write_tables(ss.evaluate(Line(), LINE), tmp_path)
    before = contents(tmp_path)
    hold(monkeypatch, "derived.csv")
    with pytest.raises(PermissionError, match=r"derived\.csv"):
        ss.write_tables(ss.evaluate(Line(ss.Param(1.0)), LINE), tmp_path)
    assert contents(tmp_path) == before


def test_a_virus_scanner_is_waited_for(tmp_path, monkeypatch):
    hold(monkeypatch, "a.csv", times=2)
    write_text(tmp_path / "a.csv", "new")
    assert contents(tmp_path) == {"a.csv": b"new"}


def test_a_table_that_is_open_is_found_before_the_run(tmp_path, monkeypatch):
    for name in ("index.csv", "my notes.xlsx"):
        (tmp_path / name).write_text("old")

    def in_use(path, *_):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(Path, "open", in_use)
    with pytest.raises(ss.InputError, match=r"index\.csv: the file is open"):
        check_results_folder(tmp_path)
    (tmp_path / "index.csv").unlink()
    check_results_folder(tmp_path)


def test_a_failed_write_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"a\.csv"):
        write_text(tmp_path / "absent" / "a.csv", "new")


@pytest.fixture
def ctrl_c():
    """A shell starts its background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_ends_a_wait_and_the_threads_that_were_waited_for(ctrl_c):
    """Like Ctrl-C on Windows, `interrupt_main` wakes no lock: it is seen only when Python runs again."""
    never, stopped = Future(), threading.Event()
    release = threading.Timer(20, never.set_result, [None])

    def work(_):
        threading.Timer(0.05, _thread.interrupt_main).start()
        try:
            waiting.result(never)
        except CancelledError:
            stopped.set()

    release.start()
    with pytest.raises(KeyboardInterrupt):
        side_by_side(work, [1])
    release.cancel()
    assert stopped.wait(10)
    assert not never.done()


def test_an_earlier_runs_results_are_set_apart_and_the_users_files_stay(tmp_path):
    index = ss.Index({"year": [2001, 2002], "value": 100.0, "sd": 0.1})
    for name, model in (("with", stock(fishery(data=[index]))), ("without", stock())):
        ss.write(model, tmp_path / name / "model.toml")
    out = tmp_path / "results"
    assert main(["evaluate", str(tmp_path / "with"), "--out", str(out)]) == 0
    (out / "discards.csv").write_text("mine")
    old = (out / "index.csv").read_bytes()
    assert main(["evaluate", str(tmp_path / "without"), "--out", str(out)]) == 0
    assert contents(out / "earlier") == {"index.csv": old}
    assert not (out / "index.csv").exists() and (out / "discards.csv").read_text() == "mine"
