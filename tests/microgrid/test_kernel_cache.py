import subprocess
import sys

from tests.support.environment import ROOT

HELPER = "from microgrid.jit import inner\n\n@inner\ndef answer():\n    return {}\n"
KERNEL = "from far.helper import answer\nfrom microgrid.jit import kernel\n\n@kernel\ndef ask():\n    return answer()\n"


def test_kernel_is_recompiled_when_a_function_in_another_package_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("GFMWATCH_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for package in ("near", "far"):
        (tmp_path / package).mkdir()
    (tmp_path / "near/asking.py").write_text(KERNEL)
    for value in ("1", "22"):
        (tmp_path / "far/helper.py").write_text(HELPER.format(value))
        command = [sys.executable, "-B", "-c", "from near.asking import ask; print(ask())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value
    assert list((tmp_path / "cache").rglob("*.nbi"))
