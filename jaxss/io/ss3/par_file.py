"""Reading a par file, from any release of SS3 3.30."""

import re
from collections import deque
from pathlib import Path

from jaxss.errors import InputError
from jaxss.io.files import read_text

_HEADING = re.compile(r"#\s*([A-Za-z_]\w*)(\[\d+\])?:\s*$")
_OLDER_NAMES = {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}
# Earlier releases wrote these even when the model had no use for them.
_MAY_BE_SPARE = ("Fcast_impl_error", "Fcast_recruitments")


class ParValues:
    """The values under each heading, handed out in order."""

    def __init__(self, path: Path) -> None:
        self.source = str(path)
        self._blocks: dict[str, deque[tuple[float, str]]] = {}
        block = None
        for number, line in enumerate(read_text(path).split("\n"), 1):
            where = f"{path}, line {number}"
            if heading := _HEADING.match(line.strip()):
                block = self._blocks.setdefault(_OLDER_NAMES.get(heading[1], heading[1]), deque())
            for word in line.partition("#")[0].split():
                if block is None:
                    raise InputError(
                        "expected a heading such as '# MGparm[1]:'. Use a par file as SS3 writes it.", where
                    )
                if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word):
                    raise InputError(f"expected a number, but found {word[:40]!r}. Correct it.", where)
                block.append((float(word), where))

    def take(self, block: str, label: str) -> tuple[float, str]:
        if not (values := self._blocks.get(_OLDER_NAMES.get(block, block))):
            raise InputError(f"there is no value under {block} for {label}. Use a par file of this model.", self.source)
        return values.popleft()

    def finish(self) -> None:
        for block, values in self._blocks.items():
            spare = block in _MAY_BE_SPARE and not any(value for value, _ in values)
            if values and not spare and block not in ("dummy_parm", "checksum999"):
                raise InputError(
                    f"{block} has {len(values)} values too many. Use a par file of this model.", values[0][1]
                )
