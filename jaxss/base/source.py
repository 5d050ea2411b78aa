"""Which source this process runs. It is hashed on import, since an upgrade may replace the files under a notebook."""

import hashlib
from pathlib import Path


def _on_disk() -> str | None:
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    try:
        for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
            digest.update(name.encode() + (package / name).read_bytes())
    except OSError:
        return None
    return digest.hexdigest()


IMPORTED = _on_disk()


def is_unchanged() -> bool:
    """Modules are imported as they are needed, so after an upgrade the running code is of neither version."""
    return IMPORTED is not None and _on_disk() == IMPORTED
