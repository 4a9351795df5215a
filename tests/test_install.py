"""The package works when installed away from the clone."""

import shutil
import site
import subprocess
import sys
import venv

import pytest
from support import ROOT


def call(*command, **options):
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_flies_from_an_installed_package(source, tmp_path):
    clone, environment, work = tmp_path / "clone", tmp_path / "environment", tmp_path / "work"
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "__pycache__"))
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, clone)
        [package] = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        for arguments in (["init"], ["add", "."], ["commit", "--message", "Copy"]):
            call(*git, *arguments)
        package = f"git+{clone.as_uri()}"
    venv.create(environment)
    call(sys.executable, "-m", "pip", "--python", environment / "bin" / "python", "install", "--no-deps", package)
    shutil.rmtree(clone)
    # The dependencies are borrowed from this environment. Its editable install is a .pth hook, which is not.
    [site_packages] = environment.glob("lib/python*/site-packages")
    (site_packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    work.mkdir()

    where = call(environment / "bin" / "python", "-c", "import orbitswarm.launch as l; print(l.__file__)", cwd=work)
    assert where.startswith(str(environment))
    call(environment / "bin" / "orbitswarm", "run", "demo", "--set", "duration=100", "--out", "demo", cwd=work)
    assert (work / "demo" / "report.html").exists()
    call(environment / "bin" / "orbitswarm", "new", "mine", cwd=work)
    call(environment / "bin" / "orbitswarm", "check", "mine", cwd=work)
