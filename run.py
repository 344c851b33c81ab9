"""Set up this checkout and run it, with nothing but Python.

python run.py demo          open a sample in napari, or without a display draw it
python run.py test [ARGS]   run the tests; ARGS go to pytest
python run.py lint          run ruff, mypy, import-linter and the manifest's validation
python run.py docs          build the manual into site/
python run.py check         lint, test, and try the built wheel outside the checkout
"""

import hashlib
import os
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


def install_python_packages(extra: str) -> None:
    """Install the project into .venv, unless it is there for this manifest and these packages."""
    inputs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "napari.yaml"))
    digest = hashlib.sha256(inputs + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / f"installed-{extra}"
    if stamp.exists() and stamp.read_text() == digest:
        return
    if not any(BIN.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    # Most modules of the dependencies are never imported, so compiling them all is wasted.
    pip = [BIN / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
    run(*pip, "--editable", f".[{extra}]")
    stamp.write_text(digest)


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
    """Run the tests, on a virtual screen where there is one."""
    install_system_packages([*QT_PACKAGES, "xvfb", "xauth"])
    install_python_packages("test")
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1400x1000x24"] if shutil.which("xvfb-run") else []
    run(*screen, BIN / "python", "-m", "pytest", "-n", "2", "--dist", "worksteal", "-q", *arguments)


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


def check() -> None:
    """Do all that CI does, with a numba cache that starts empty."""
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NUMBA_CACHE_DIR"] = scratch
        install_system_packages([*QT_PACKAGES, "xvfb", "xauth"])
        install_python_packages("test")
        with ThreadPoolExecutor() as pool:
            for task in [pool.submit(lint), pool.submit(test, "--with-packaging")]:
                task.result()


if __name__ == "__main__":
    tasks = {"demo": demo, "test": test, "lint": lint, "docs": docs, "check": check}
    name, *rest = sys.argv[1:] or [""]
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-holefill needs Python 3.11 or later.")
    if name not in tasks or (rest and name != "test"):
        sys.exit(__doc__)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # The install leaves compiling to first use.
    tasks[name](*rest)
