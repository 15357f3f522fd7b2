"""Print the dependencies in pyproject.toml, each pinned to its lowest version, as a requirements file."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"]:
    versions, semicolon, marker = requirement.partition(";")
    if ">=" not in versions:
        sys.exit(f"{requirement} declares no lowest version")
    print(versions.replace(">=", "==") + semicolon + marker)
