import json
import subprocess
import sys

import pytest

import bluepick


@pytest.fixture
def folder(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for flags in ["--candidates 4 -o c/c.#.exr", "--converged 64 -o r/r.#.exr"]:
        subprocess.run([command, "render", "room", "--size=32x24", "--frames=4", "-q", *flags.split()], check=True)
    return tmp_path


def test_a_job_writes_what_the_command_does(folder, command):
    steps = []
    options = {"reference": folder / "r", "guide": "auto", "pick": "subset", "frames": (1, 3), "keep": ["albedo"]}
    summary = bluepick.optimize_files("c", "o/o.#.exr", progress=lambda *step: steps.append(step), **options)
    flags = "--reference r --guide auto --pick subset --frames 1-3 --keep albedo --json -o p/o.#.exr"
    theirs = json.loads(subprocess.check_output([command, "optimize", "c", *flags.split()]))
    assert summary | {"seconds": 0} == theirs | {"seconds": 0} and steps[-1] == ("picking", 3, 3)
    assert (folder / "o/o.2.exr").read_bytes() == (folder / "p/o.2.exr").read_bytes()
    assert bluepick.optimize_files(["c"], "o/o.#.exr", resume=True, **options)["written"] == 0
    with pytest.warns(UserWarning, match="frames are matched by number"):
        assert bluepick.evaluate_files("o", "r")["per_frame"] == summary["per_frame"]
    assert bluepick.inspect("c", verify=True)["candidates"] == 4
    (folder / "j.toml").write_text("version = 1\n[[shot]]\ncandidates = 'c'\noutput = 'b/o.#.exr'")
    assert bluepick.batch("j.toml")["succeeded"] and (folder / "b/o.4.exr").exists()


def test_errors_are_ordinary_and_speak_python(folder):
    bluepick.optimize_files("c", "o/o.#.exr")
    for arguments, kind, words in [
        ({}, FileExistsError, "resume=True.*force=True"),
        ({"candidates": "gone.#.exr"}, FileNotFoundError, "gone"),
        ({"pick": "blend", "index_map": "i.#.exr"}, ValueError, "pick='blend'.*`index_map`"),
        ({"layers": "nothing"}, OSError, "`layers`"),
        ({"force": True, "memory": "1M"}, MemoryError, "`memory`"),
        ({"force": True, "progress": lambda *_: 1 / 0}, ZeroDivisionError, "zero"),
    ]:
        with pytest.raises(kind, match=words) as raised:
            bluepick.optimize_files(**{"candidates": "c", "output": "o/o.#.exr", **arguments})
        assert " --" not in str(raised.value)


def test_the_command_has_its_exit_statuses_and_gives_slurm_itself(folder, command):
    for words, status in [("--version", 0), ("inspect gone", 1), ("optimize", 2)]:
        assert subprocess.run([command, *words.split()]).returncode == status
    (folder / "j.toml").write_text("version = 1\n[[shot]]\ncandidates = 'c'\noutput = 'b/o.#.exr'")
    (folder / "sbatch").write_text("#!/bin/sh\n/bin/cat >script\necho 7")
    (folder / "sbatch").chmod(0o755)
    subprocess.run(
        [sys.executable, "-m", "bluepick", "batch", "j.toml", "--slurm"], env={"PATH": str(folder)}, check=True
    )
    assert f"{command} batch " in (folder / "script").read_text()


def test_the_typed_options_are_the_declared_ones():
    with pytest.raises(TypeError) as raised:
        bluepick.inspect("c", unknown=1)
    declared = set(str(raised.value).split("options are ")[1].split(", "))
    assert declared == {"candidates", "output", *bluepick.JobOptions.__annotations__}
