"""profilevalues.ss, which gives each run of a batch its own values for the parameters of phase -9999."""

from pathlib import Path

from jaxss.base.errors import InputError, note
from jaxss.io.files import find
from jaxss.io.ss3.tokens import Tokens

PROFILED = -9999


class Profile:
    """This run's values, which are read when a line first asks for one, and handed out in order."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.where = folder, ""
        self.values: list[float] | None = None

    def _read(self, where: str) -> list[float]:
        if (path := find(self.folder, "profilevalues.ss")) is None:
            raise InputError("this phase takes its value from profilevalues.ss, which is missing. Add it.", where)
        counter = find(self.folder, "runnumber.ss")
        run = 1 + (Tokens(counter).integer("the number of the last run", 0) if counter else 0)
        read = Tokens(path)
        count = read.integer("the number of parameters", 1)
        values = read.numbers(run * count, f"the values of run {run}")[-count:].tolist()
        self.where = read.where
        note(f"using the values of run {run}. Only jaxss3 advances runnumber.ss.", self.where)
        return values

    def take(self, where: str) -> float:
        if self.values is None:
            self.values = self._read(where)
        if not self.values:
            raise InputError("profilevalues.ss has fewer parameters than have this phase. Correct its count.", where)
        return self.values.pop(0)

    def finish(self) -> None:
        if self.values:
            raise InputError(f"fewer parameters than this have the phase {PROFILED}. Correct the count.", self.where)
