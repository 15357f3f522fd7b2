"""Set up dslpop in .venv beside this file, if that has not been done yet, and run it.

python run.py analyze specs/rosenzweig.pop    any dslpop command
python run.py test                            the tests, but for the slow ones; further arguments go to pytest
python run.py test -m slow                    the slow ones
"""

import hashlib
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# pip would rather build the newest source than take an older wheel, and building llvmlite needs LLVM itself.
BINARIES = ["--prefer-binary", "--only-binary", "llvmlite"]


def pip_install(*arguments: str) -> subprocess.CompletedProcess:
    command = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *BINARIES, *arguments]
    return subprocess.run(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )


def requirements(extra: str) -> list:
    """What dslpop needs with this extra, which may name others as `dslpop[a,b]`."""
    import tomllib  # not at the top, so that an older Python gets as far as the message about its version

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    found, waiting = [], project["dependencies"] + ([f"dslpop[{extra}]"] if extra else [])
    while waiting:
        requirement = waiting.pop(0)
        own = re.fullmatch(r"dslpop\[(.*)\]", requirement)
        if own:
            for name in own[1].split(","):
                waiting += project["optional-dependencies"][name.strip()]
        else:
            found.append(requirement)
    return found


def install(extra: str) -> None:
    done = pip_install("--editable", f".[{extra}]" if extra else ".")
    if done.returncode and "No matching distribution found for llvmlite" in done.stdout:
        print("llvmlite has no wheel for this system and Python, so SciPy stands in, which is slower.", file=sys.stderr)
        done = pip_install(*(line for line in requirements(extra) if not line.startswith("llvmlite")))
        if not done.returncode:
            done = pip_install("--no-deps", "--editable", ".")
    if done.returncode:
        sys.exit(f"{done.stdout}\nThe installation failed; pip's message is above.")


def set_up(extra: str) -> None:
    # The stamp changes with the dependencies, and when the checkout is moved.
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    stamp = ENVIRONMENT / (f"installed[{extra}]" if extra else "installed")
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}, which takes about a minute ...", file=sys.stderr)
    if not (PYTHON.exists() and list(ENVIRONMENT.glob("*/pip*"))):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    install(extra)
    stamp.write_text(wanted)


def main(arguments: list) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("dslpop needs Python 3.11 or newer.")
    if arguments[:1] == ["test"]:
        set_up("test")
        options = ["-q", "-n", "auto", "--maxprocesses=4", "--dist=worksteal", "-m", "not slow"]
        return subprocess.call([PYTHON, "-m", "pytest", *options, *arguments[1:]], cwd=ROOT)
    set_up("explore" if "explore" in arguments[:2] else "")
    return subprocess.call([PYTHON, "-m", "dslpop", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
