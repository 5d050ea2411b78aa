"""A launcher of `jaxss3` that r4ss accepts. It takes any program under 1 MB for something other than SS3."""

import hashlib
import shutil
import sys
import tempfile
from pathlib import Path

import platformdirs
from distlib.scripts import ScriptMaker

from jaxss.base.atomic import replacing

_PADDING = "# r4ss passes over a program of less than a megabyte.\n" * 20_000


def launcher() -> Path:
    """The one for this Python, which is made if need be, just as pip makes its own. It serves later releases too."""
    python = hashlib.sha256(sys.executable.encode()).hexdigest()[:12]
    folder = platformdirs.user_data_path("jaxss", appauthor=False) / "launchers" / python
    with tempfile.TemporaryDirectory() as scratch:
        maker = ScriptMaker(None, scratch)
        maker.variants, maker.script_template = {""}, maker.script_template + _PADDING
        made = Path(maker.make("jaxss3 = jaxss.cli.ss3:script")[0])
        path = folder / made.name
        # Windows cannot replace one that is running, as in another R session.
        if not path.is_file() or path.stat().st_size != made.stat().st_size:
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as partial:
                shutil.copy(made, partial)
    return path
