"""Kernels under Ctrl-C, and with nowhere to keep their machine code."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import pymc_cooccur
from pymc_cooccur.likelihood.simd import compiler, jit
from pymc_cooccur.likelihood.simd.jit import interruptible, kernel


def three_arrays(send, number):
    send(number)
    return np.ones(1), np.ones((1, 1)), np.ones(2)


@pytest.mark.skipif(sys.platform == "win32", reason="needs the C library's raise")
def test_ctrl_c_inside_a_kernel_is_a_keyboard_interrupt():
    send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None)))
    compiled = kernel(three_arrays)
    assert len(compiled(send, 0)) == 3
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled(send, int(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, before)


def test_other_system_errors_are_not_hidden():
    def broken():
        raise SystemError("a real one")

    with pytest.raises(SystemError, match="a real one"):
        interruptible(broken)()


def test_a_kernel_runs_uncached_if_numba_finds_no_folder(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    assert kernel(lambda x: x + 1)(1) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="the caches are elsewhere")
def test_import_with_neither_home_nor_package_writable(tmp_path):
    """Files stand where the folders would go, which stops even root."""
    package, home, scratch = tmp_path / "pymc_cooccur", tmp_path / "home", tmp_path / "a b"
    source = Path(pymc_cooccur.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (home, *(file.with_name("__pycache__") for file in package.rglob("__init__.py"))):
        path.touch()
    scratch.mkdir()
    script = (
        "import pymc_cooccur, pytensor; print(pymc_cooccur.__file__, pytensor.config.compiledir)"
    )
    environment = {"HOME": str(home), "TMPDIR": str(scratch), "PATH": os.environ["PATH"]}
    result = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(f"{package / '__init__.py'} {scratch}")
    assert not list(scratch.glob("pymc_cooccur_*"))


def test_a_kernels_stamp_follows_what_it_imports_and_nothing_else(tmp_path, monkeypatch):
    folder = tmp_path / "pymc_cooccur" / "likelihood"
    folder.mkdir(parents=True)
    (folder / "top.py").write_text("from pymc_cooccur.likelihood import middle")
    (folder / "middle.py").write_text("from pymc_cooccur.likelihood.bottom import WIDTH")
    monkeypatch.setattr(jit, "_ROOT", tmp_path)
    monkeypatch.setattr(jit, "_read", jit._read.__wrapped__)
    stamps = []
    for name, text in ("bottom", "WIDTH = 8"), ("other", "x = 1"), ("bottom", "WIDTH = 4"):
        (folder / f"{name}.py").write_text(text)
        stamps.append(jit.source_hash("pymc_cooccur.likelihood.top"))
    assert stamps[0] == stamps[1] != stamps[2]


def doubled(x):
    return 2 * x


@pytest.mark.parametrize("notebook", [False, True])
def test_compiling_is_announced_once_and_not_if_cached(notebook, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    if not notebook:
        monkeypatch.delitem(sys.modules, "ipykernel")
    for notice in (compiler.NOTICE + "\n", ""):
        monkeypatch.setattr(compiler.Compiler, "finished", float("-inf"))
        assert kernel(doubled)(1) == kernel(doubled)(1.0) == 2
        assert capsys.readouterr() == ((notice, "") if notebook else ("", notice))
