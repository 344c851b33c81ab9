"""Set up this checkout and run it, with nothing but Python.

python run.py demo            open a sample in napari, or without a display draw it
python run.py test [ARGS]     run the tests; ARGS go to pytest
python run.py oldest [ARGS]   run them on PyQt5 and the lowest versions that pyproject.toml allows
python run.py newest [ARGS]   run them on the newest versions, pre-releases included
python run.py lint            run ruff, mypy, import-linter and the manifest's validation
python run.py docs            build the manual into site/
python run.py check [DIR]     lint, test, try the built wheel, and run the tests in each DIR too
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
BIN = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
OLDEST, NEWEST = ENVIRONMENT / "oldest", ENVIRONMENT / "newest"
QT_PACKAGES = [
    *("libgl1", "libegl1", "libopengl0", "libglu1-mesa", "libgl1-mesa-dri", "libglx-mesa0"),
    *("libxkbcommon-x11-0", "libdbus-1-3", "libfontconfig1", "libglib2.0-0", "fonts-dejavu-core"),
    *("libxcb-cursor0", "libxcb-icccm4", "libxcb-keysyms1", "libxcb-shape0", "libxcb-xinerama0"),
    *("libxcb-image0", "libxcb-render-util0", "libxcb-randr0"),
]


def run(*command: str | Path, folder: Path = ROOT) -> None:
    """Run a command, and exit if it fails."""
    print("+", *command, flush=True)
    if status := subprocess.run(command, cwd=folder).returncode:
        sys.exit(status)


def install_python_packages(extra: str, environment: Path = ENVIRONMENT, *more: str | Path) -> None:
    """Install the project, unless it is there for this manifest and these packages."""
    inputs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "napari.yaml"))
    digest = hashlib.sha256(inputs + bytes(ROOT)).hexdigest()
    stamp, programs = environment / f"installed-{extra}", environment / BIN.name
    if stamp.exists() and stamp.read_text() == digest:
        return
    if not any(programs.glob("pip*")):
        venv.create(environment, with_pip=True)
    # Most modules of the dependencies are never imported, so compiling them all is wasted.
    pip = [programs / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
    run(*pip, "--editable", f".[{extra}]", *more)
    stamp.write_text(digest)


def lowest_versions() -> list[str]:
    """Return a pin to the lower bound of each dependency that has one."""
    import tomllib  # An older Python must get as far as the message that it is too old.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = {k: v for k, v in project["optional-dependencies"].items() if k != "docs"}
    wanted = [line for lines in (project["dependencies"], *extras.values()) for line in lines]
    bounds = (re.match(r"([\w.-]+)(?:\[.*?\])?>=([\w.]+)", line) for line in wanted)
    return sorted({f"{bound[1]}=={bound[2]}" for bound in bounds if bound})


def install_system_packages(packages: list[str]) -> None:
    """Install what Debian or Ubuntu lacks. Other systems bring Qt's libraries with the desktop."""
    if not shutil.which("apt-get"):
        return
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status} ${Package} ${Provides}\n"]
    lines = subprocess.run(query, capture_output=True, text=True).stdout.splitlines()
    present = {w.strip(",") for line in lines if line.startswith("installed") for w in line.split()}
    if absent := [package for package in packages if package not in present]:
        as_root = [] if os.geteuid() == 0 else ["sudo"]
        apt = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        run(*apt, "update")
        run(*apt, "install", "--yes", *absent)


def demo() -> None:
    """Run the main job on a sample."""
    if os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        install_system_packages(QT_PACKAGES)
    install_python_packages("all")
    run(BIN / "python", "-m", "napari_holefill.plugin.demo", folder=Path.cwd())


def test(*arguments: str) -> None:
    """Run the tests."""
    install_system_packages([*QT_PACKAGES, "xvfb", "xauth"])
    install_python_packages("test")
    run_pytest(BIN, *arguments)


def oldest(*arguments: str) -> None:
    """Run the tests with the lowest versions and the oldest Qt, in an environment of their own."""
    if sys.version_info[:2] != (3, 11):
        sys.exit("The lowest versions go with the lowest Python; run this with Python 3.11.")
    install_system_packages([*QT_PACKAGES, "xvfb", "xauth"])
    OLDEST.mkdir(parents=True, exist_ok=True)
    (pins := OLDEST / "lowest.txt").write_text("\n".join(lowest_versions()) + "\n")
    install_python_packages("test", OLDEST, "--constraint", pins, "napari[pyqt5]")
    os.environ.update(QT_API="pyqt5", PYTEST_QT_API="pyqt5")
    run_pytest(OLDEST / BIN.name, *arguments)


def newest(*arguments: str) -> None:
    """Run the tests with today's pre-releases, in an environment that is made anew each time."""
    install_system_packages([*QT_PACKAGES, "xvfb", "xauth"])
    shutil.rmtree(NEWEST, ignore_errors=True)
    install_python_packages("test", NEWEST, "--pre")
    run_pytest(NEWEST / BIN.name, *arguments)


def run_pytest(programs: Path, *arguments: str) -> None:
    """Run pytest from this folder of programs, on a virtual screen where there is one."""
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1400x1000x24"] if shutil.which("xvfb-run") else []
    pytest = [programs / "python", "-m", "pytest", "-n", "2", "--dist", "worksteal", "-q"]
    # Two workers keep the cores busy, so more threads in BLAS or the renderer would only spin.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "LP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    run(*screen, *pytest, *arguments)


def lint() -> None:
    """Run the static checks."""
    install_system_packages(QT_PACKAGES)
    install_python_packages("test")
    run(BIN / "ruff", "check")
    run(BIN / "ruff", "format", "--check")
    run(BIN / "mypy")
    run(BIN / "lint-imports", "--no-cache")
    run(BIN / "npe2", "validate", "--imports", "napari.yaml")


def docs() -> None:
    """Build the manual."""
    install_python_packages("test")
    run(BIN / "mkdocs", "build", "--strict")


def check(*folders: str) -> None:
    """Do all that CI does, with a numba cache that starts empty. Slow tests are left to `test`."""
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NUMBA_CACHE_DIR"] = scratch
        install_system_packages([*QT_PACKAGES, "xvfb", "xauth"])
        install_python_packages("test")
        with ThreadPoolExecutor() as pool:
            for task in [
                pool.submit(lint),
                pool.submit(test, "--with-packaging", "-m", "not slow"),
            ]:
                task.result()
        for folder in folders:
            run(BIN / "python", "-m", "pytest", "-q", "-p", "no:cacheprovider", folder)


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (demo, test, oldest, newest, lint, docs, check)}
    name, *rest = sys.argv[1:] or [""]
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-holefill needs Python 3.11 or later.")
    if name not in tasks or (rest and name not in ("test", "oldest", "newest", "check")):
        sys.exit(__doc__)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # The install leaves compiling to first use.
    tasks[name](*rest)
