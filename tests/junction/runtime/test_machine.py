import ast
import hashlib
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from junction.errors import collected_warnings, warn
from junction.runtime.limits import cgroup_limits
from phonoflux.namespace import PACKAGES
from tests.oracles import ROOT


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": "1000", "slurm/job/step/memory.max": "max"},
        ),
        ("3:cpu:/x\n9:memory:/slurm/job", {"memory/slurm/memory.limit_in_bytes": "1000"}),
        ("9:memory:/docker/abc", {"memory/memory.limit_in_bytes": "1000"}),
    ],
)
def test_nested_cgroups_of_both_versions(groups, files, tmp_path):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{n}": t for n, t in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(cgroup_limits(tmp_path)) == 1000


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v")
def test_ulimit_is_seen():
    code = "import phonoflux as pf; pf.solve(pf.spring_chain(100), range(5000), 'analytic')"
    run = subprocess.run(
        f'ulimit -v 3000000; {sys.executable} -c "{code}"',
        shell=True,
        capture_output=True,
        text=True,
    )
    assert "TooLargeError" in run.stderr


def test_kernels_take_nothing_from_other_files():
    """numba's cache would not see a change there."""
    files = [
        path
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        if "@compiled" in path.read_text(encoding="utf-8")
    ]
    assert files
    for path in files:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        imported = {
            alias.name
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.module != "junction.runtime.lanes"
            for alias in node.names
        }
        if "junction.runtime.lanes" in (text := path.read_text(encoding="utf-8")):
            lanes = (ROOT / "junction/runtime/lanes.py").read_text(encoding="utf-8")
            assert f"digest {hashlib.sha256(lanes.encode()).hexdigest()[:8]}" in text, path
        kernels = [
            node
            for node in tree.body
            if {"compiled", "inlined"} & set(map(ast.unparse, getattr(node, "decorator_list", ())))
        ]
        used = {
            node.id
            for kernel in kernels
            for line in kernel.body
            for node in ast.walk(line)
            if isinstance(node, ast.Name)
        }
        assert not used & imported, path


def test_threads_keep_their_warnings_apart():
    meeting = threading.Barrier(2)

    def work(name):
        with collected_warnings() as caught:
            meeting.wait()
            warn(name)
            meeting.wait()
        return list(map(str, caught))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, "ab")) == [["a"], ["b"]]
