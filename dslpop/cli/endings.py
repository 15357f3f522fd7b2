"""What a file's ending promises, and a word when its content is something else."""

from pathlib import Path

# The name of each form in a notice, and its endings.
FORMS = {
    "text": ("plain text", ".txt"),
    "csv": ("CSV", ".csv"),
    "json": ("JSON", ".json"),
    "pop": ("a spec", ".pop"),
    "sbml": ("SBML", ".xml", ".sbml"),
    "latex": ("LaTeX", ".tex", ".latex"),
    "python": ("Python", ".py"),
}
_ANY_TEXT = (".txt", ".text", ".dat", ".out", ".log", ".tmp", ".bak")


def mismatch(path: Path, form: str) -> str:
    """The notice, or nothing. What follows the dot of `run_0.5` is no ending."""
    name, *endings = FORMS[form]
    ending = path.suffix.lower()
    if not ending[1:2].isalpha() or ending in (*endings, *_ANY_TEXT):
        return ""
    return f"notice: {path} is written as {name}, although it ends in {path.suffix}; the usual ending is {endings[0]}"
