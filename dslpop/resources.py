"""Files that ship with the package: the grammar, the specs, the glossary and the JSON Schemas."""

import json
import re
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent


def _folder(name: str) -> Path:
    # A wheel carries the top-level folders under _data; a checkout has them beside the package.
    packed = _PACKAGE / "_data" / name
    return packed if packed.is_dir() else _PACKAGE.parent / name


def grammar() -> str:
    return (_folder("grammar") / "pop.lark").read_text(encoding="utf-8")


def glossary() -> str:
    return (_folder("docs") / "glossary.md").read_text(encoding="utf-8")


def shipped_specs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder("specs").glob("*.pop"))}


def title_of(spec: Path) -> str:
    """Of a shipped one, without compiling it."""
    found = re.search(r'^model "(.*)"', spec.read_text(encoding="utf-8"), re.MULTILINE)
    return found[1] if found else ""


def schema(name: str) -> dict[str, Any]:
    return json.loads((_PACKAGE / "schemas" / f"{name}.schema.json").read_text(encoding="utf-8"))
