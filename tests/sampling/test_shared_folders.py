"""Two jobs never mix their draws in one folder, and a job that loses a worker can go on."""

import errno
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bayesalpha.sampling import locks
from tests.sampling.test_checkpoints import contents, run, stop_after, unbroken
from tests.sampling.test_sample import assert_same

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
_HOLD = """import runpy, sys, pathlib
with runpy.run_path(sys.argv[1])["locked"](pathlib.Path(sys.argv[2])):
    print("held", flush=True)
    input()"""


def test_a_folder_that_another_process_holds_is_refused_until_that_is_killed(tmp_path):
    command = [sys.executable, "-c", _HOLD, locks.__file__, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline().startswith(b"held")
        for _ in range(2):
            with pytest.raises(ValueError, match="in use by another job"):
                run("ridge", checkpoint=tmp_path)
        assert list(contents(tmp_path)) == [".lock"]
        other.kill()
    assert_same(run("ridge", checkpoint=tmp_path), unbroken("ridge"))
    assert ".lock" not in contents(tmp_path)


def test_a_folder_is_held_while_it_is_sampled(tmp_path):
    errors = []

    def intrude():
        with ThreadPoolExecutor(1) as pool:
            errors.append(pool.submit(run, "bayes_cpi", checkpoint=tmp_path).exception())

    found = run("ridge", checkpoint=tmp_path, callback=stop_after(30, intrude))
    assert_same(found, unbroken("ridge"))
    assert "in use by another job" in str(*errors)


def test_a_file_system_without_locks_only_warns(tmp_path, monkeypatch):
    def refuse(file):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locks, "_lock", refuse)
    with pytest.warns(RuntimeWarning, match="Cannot lock"):
        assert_same(run("ridge", checkpoint=tmp_path), unbroken("ridge"))


@pytest.mark.parametrize("name", ["chain-1.npz", "chain-1-draws-0-24.npz"])
def test_a_file_of_another_run_or_chain_is_refused(name, tmp_path):
    ours, other = tmp_path / "ours", tmp_path / "other"
    run("ridge", checkpoint=ours)
    run("ridge", checkpoint=other, random_seed=6)
    for source in (other / name, ours / name.replace("chain-1", "chain-0")):
        shutil.copy(source, ours / name)
        with pytest.raises(ValueError, match=f"{name} is from another run or another chain"):
            run("ridge", checkpoint=ours)


def test_a_zeroed_block_of_draws_is_refused(tmp_path):
    run("ridge", checkpoint=tmp_path)
    whole = (path := tmp_path / "chain-0-draws-0-24.npz").read_bytes()
    start = whole.index(unbroken("ridge").posterior["marker_effects"].values[0, 5].tobytes())
    path.write_bytes(whole[:start] + bytes(512) + whole[start + 512 :])
    with pytest.raises(ValueError, match="damaged: its checksum does not match"):
        run("ridge", checkpoint=tmp_path)


def kill_a_worker():
    os.kill(multiprocessing.active_children()[0].pid, signal.SIGKILL)


@posix_only
def test_a_dead_worker_is_explained_and_the_run_resumes(tmp_path):
    with pytest.raises(RuntimeError, match=r"chain died.*memory.*Pass checkpoint="):
        run("ridge", cores=2, callback=stop_after(10, kill_a_worker))
    with pytest.raises(RuntimeError, match=r"chain died.*the same call again to resume"):
        run("ridge", cores=2, checkpoint=tmp_path, callback=stop_after(10, kill_a_worker))
    assert any(name.startswith("chain-") for name in contents(tmp_path))
    assert_same(run("ridge", checkpoint=tmp_path), unbroken("ridge"))
