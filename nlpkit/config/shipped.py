"""The configs that ship with nlpkit."""

from pathlib import Path

from nlpkit.config.document import decode, read_bytes

_PACKAGE = Path(__file__).resolve().parent.parent
_IN_CHECKOUT = (_PACKAGE.parent / "pyproject.toml").is_file() and not (_PACKAGE / "configs").is_dir()

#: `configs/` of a checkout, or the copy that a wheel holds.
FOLDER = (_PACKAGE.parent if _IN_CHECKOUT else _PACKAGE) / "configs"


def preset_files() -> dict[str, Path]:
    """The file of each preset, by name."""
    return dict(sorted((path.stem, path) for path in FOLDER.glob("*.yaml")))


def presets() -> dict[str, str]:
    """The description of each preset, by name. It is the first comment line of its file."""
    return {name: _first_comment(path) for name, path in preset_files().items()}


def _first_comment(path: Path) -> str:
    lines = decode(read_bytes(str(path))).splitlines()
    return next((line.lstrip("# ").strip() for line in lines if line.startswith("#")), "")
