"""The cache of traced problems: compressed JSON, so reading it runs no code. It may fail freely."""

import contextlib
import gzip
import json
import os
import sys
import uuid
import zlib
from pathlib import Path
from typing import Any


def read(key: str) -> Any:
    """What was written under this key, or None if that is missing or damaged."""
    try:
        stored_key, content = json.loads(gzip.decompress(_path(key).read_bytes()))
    except (OSError, EOFError, zlib.error, ValueError, TypeError, RuntimeError):
        return None
    return content if stored_key == key else None


def write(key: str, content: object) -> None:
    """Store the content if possible. Other processes see all of it or none of it."""
    # Path.home() raises RuntimeError for a user with no home.
    with contextlib.suppress(OSError, RuntimeError):
        path = _path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(gzip.compress(json.dumps([key, content]).encode(), compresslevel=3))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _path(key: str) -> Path:
    return _folder() / "cutest" / f"{key}.json.gz"


def _folder() -> Path:
    if chosen := os.environ.get("NLPKIT_CACHE"):
        return Path(chosen).expanduser()
    variable, default = {
        "win32": ("LOCALAPPDATA", "AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", ".cache"))
    return Path(os.environ.get(variable) or Path.home() / default) / "nlpkit"
