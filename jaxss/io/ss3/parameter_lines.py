"""The parameter lines of a control file, in the order of the par file, and their `Param`s."""

from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.estimation.parameters.param import Param, Variation
from jaxss.estimation.parameters.priors import Beta, Gamma, LogNormal, Normal, Prior, SymmetricBeta
from jaxss.io.ss3.mode import Mode
from jaxss.io.ss3.par_file import ParValues
from jaxss.io.ss3.profile import PROFILED, Profile
from jaxss.io.ss3.starter import Starter
from jaxss.io.ss3.tokens import Tokens, depart

BLOCKS = (
    "MGparm", "SRparm", "recdev_cycle_parm", "recdev_early", "recdev1", "recdev2", "Fcast_recruitments",
    "Fcast_impl_error", "init_F", "F_rate", "Q_parm", "selparm", "TG_parm", "parm_dev",
)  # fmt: skip


@contextmanager
def located(where: str) -> Iterator[None]:
    """Give a place to the errors that have none."""
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, error.where or where) from None


@dataclass(eq=False)
class Line:
    """One parameter. `initial` is the control file's value, which a par file's overrides."""

    block: str
    label: str
    where: str
    lower: float
    upper: float
    initial: float
    prior_mean: float = 0.0
    prior_sd: float = 0.0
    prior_type: float = 0.0
    phase: float = -1.0
    time_settings: Sequence[float] = ()
    from_par: tuple[float, str] | None = None
    effects: list[Callable[[], Variation]] = field(default_factory=list)  # functions that make its variations
    changes: set[int] = field(default_factory=set)  # the years in which SS3 looks for a new value
    further: list["Line"] = field(default_factory=list)  # the lines of those variations
    held: bool = False  # whatever its phase, which still decides its penalties
    place: tuple[str, int] | None = None  # its Param's name, and its element

    @property
    def value(self) -> float:
        return self.initial if self.from_par is None else self.from_par[0]

    @property
    def is_constant(self) -> bool:
        return (self.phase < 0 or self.held) and not self.effects

    def hold(self) -> None:
        """Estimate neither it nor its variation, for a use in which SS3 takes no derivative."""
        if free := [line for line in (self, *self.further) if line.phase >= 0 and not line.held]:
            what = (
                f"{self.label} is held at {self.value:g}" if self in free else f"the changes of {self.label} are held"
            )
            note(f"{what}, since the model has no derivative for it.", self.where)
        for line in free:
            line.held = True

    def setting(self) -> float:
        """Its value, for a use that is part of the model's structure."""
        self.hold()
        if self.effects:
            depart(f"{self.label} stays at {self.value:g} in every year", "lets it vary", self.where)
        return self.value

    def freeze(self) -> None:
        self.phase, self.prior_type = -99, 0


class ParameterLines:
    """All the parameter lines that have been read. Each becomes one `Param`, however often it is asked for."""

    def __init__(self, read: Tokens, starter: Starter, par: ParValues | None, profile: Profile, mode: Mode) -> None:
        self.read, self.starter, self.par, self.profile, self.mode = read, starter, par, profile, mode
        self.lines: list[Line] = []
        self.vectors: list[list[Line]] = []
        self.last_phase, self.delay = starter.last_phase, 0
        self.set_phases: dict[Line, int] = {}  # those that SS3 chooses itself
        self._params: dict[Line, Param] = {}
        self._names: set[str] = set()
        self._remarks: dict[str, list[tuple[str, str]]] = {}

    def _remark(self, kind: str, message: str, where: str) -> None:
        """A note that `finish` gives once for all the lines of its kind."""
        self._remarks.setdefault(kind, []).append((message, where))

    def whole(self, number: float, what: str, line: Line) -> int:
        if number != int(number):
            message = f"the {what} of {line.label} is {number:g}, and is taken as {int(number)}, as in SS3."
            self._remark(what, message, line.where)
        return int(number)

    def finish(self) -> None:
        """Call it once every line and its phase are known."""
        self._move_starts_inside()
        for (message, where), *others in self._remarks.values():
            lines = ", ".join(dict.fromkeys(place.rpartition(" ")[2] for _, place in others if place != where))
            note(message + f" The same holds in lines {lines}." * bool(lines), where)

    def add(self, block: str, label: str, numbers: Sequence[float], where: str = "") -> Line:
        lower, upper, initial, mean, sd, prior_type, phase, *time = map(float, numbers)
        line = Line(block, label, where or self.read.where, lower, upper, initial, mean, sd, prior_type, phase, time)
        line.prior_type = self.whole(line.prior_type, "prior type", line)
        line.phase = self.whole(line.phase, "phase", line)
        if line.phase == PROFILED:
            line.initial = self.profile.take(line.where)
        line.from_par = self.par.take(block) if self.par else None
        self.lines.append(line)
        return line

    def read_lines(self, block: str, labels: Sequence[str], width: int = 14) -> list[Line]:
        found = []
        for label in labels:
            row = self.read.matrix(1, width, f"the parameter {label}")
            found.append(self.add(block, label, row.rows[0], row.where(0)))
        return found

    def add_vector(
        self, block: str, labels: Sequence[str], bounds: tuple[float, float], phase: float, where: str = ""
    ) -> list[Line]:
        lines = [self.add(block, label, [*bounds, 0, 0, 0, 0, phase], where) for label in labels]
        self.vectors.append(lines)
        return lines

    def phase_in_ss3(self, line: Line) -> int:
        """A phase of 0 is estimated from the first."""
        phase = int(line.phase) + self.delay if line.phase else 1
        return self.set_phases.get(line, phase if line.phase >= 0 and phase <= self.last_phase else 0)

    def phase_of(self, line: Line) -> int:
        return 0 if line.held else self.phase_in_ss3(line)

    def prior_of(self, line: Line) -> Prior | None:
        if line.prior_type <= 0 or not (self.phase_in_ss3(line) or line.phase == 0 or self.starter.all_priors):
            return None
        mean, sd, kind = line.prior_mean, line.prior_sd, line.prior_type
        if (kind in (3, 4) and line.lower <= 0) or (kind == 5 and line.lower < 0):
            note(f"the prior of {line.label} is dropped, as in SS3, for its lower bound is too low.", line.where)
            return None
        makers: dict[float, Callable[[], Prior]] = {
            1: lambda: SymmetricBeta(sd),
            2: lambda: Beta(mean, sd),
            3: lambda: LogNormal(mean, sd, jacobian=False),
            4: lambda: LogNormal(mean - 0.5 * sd**2, sd, jacobian=False),
            5: lambda: Gamma(mean, sd),
            6: lambda: Normal(mean, sd),
        }
        if kind not in makers:
            note(f"there is no prior type {kind:g}, so {line.label} has no prior, as in SS3.", line.where)
            return None
        with located(line.where):
            return makers[kind]()

    def _move_starts_inside(self) -> None:
        """Put each estimated start between its bounds, as ADMB does."""
        for line in filter(self.phase_of, self.lines):
            where, span = line.from_par[1] if line.from_par else line.where, line.upper - line.lower
            if line.phase == 0 and line not in self.set_phases:
                self._remark(
                    "0", f"{line.label} has the phase 0, and is estimated from the first, as in SS3.", line.where
                )
            if span == 0:
                note(f"{line.label} is held at {line.value:g}, since its bounds are equal.", line.where)
                line.held = True
            if span <= 0 or (inside := min(max(line.value, line.lower), line.upper)) == line.value:
                continue
            # A par file's twelve digits can round a value on a bound to just outside it.
            if abs(inside - line.value) > 1e-9 * span:
                bounds = f"{line.lower:g} and {line.upper:g}"
                problem = f"{line.label} starts at {line.value:g}, outside its bounds {bounds}."
                if line.prior_type > 0 and line.value > -900:
                    raise InputError(f"{problem} With a prior, SS3 stops too. Move the value or the bound.", where)
                inside += float(np.sign(inside - line.value)) * min(0.001, 0.01 * span)
                note(f"{problem} It is moved to {inside:g}, as in SS3.", where)
            line.from_par = inside, where

    def _unique(self, name: str) -> str:
        while name in self._names:
            name += "'"
        self._names.add(name)
        return name

    def _is_soft(self, line: Line) -> bool:
        return self.starter.soft_bounds and line.block == "selparm" and line.phase >= 1 and line.lower < line.upper

    def param(self, line: Line) -> Param:
        if line not in self._params:
            line.place = self._unique(line.label), 0
            with located(line.where):
                self._params[line] = Param(
                    line.value, (line.lower, line.upper), self.phase_of(line), self.prior_of(line),
                    line.place[0], tuple(effect() for effect in line.effects), soft_bounds=self._is_soft(line),
                )  # fmt: skip
        return self._params[line]

    def params(self, lines: Sequence[Line]) -> tuple[Param, ...]:
        return tuple(self.param(line) for line in lines)

    def array(
        self, name: str, lines: Sequence[Line], shape: tuple[int, ...] = (-1,), sum_to_zero: bool = False
    ) -> Param:
        """One `Param` for a vector of lines."""
        if lines[0] not in self._params:
            name = self._unique(name)
            for element, line in enumerate(lines):
                line.place = name, element
            phases = tuple(self.phase_of(line) for line in lines)
            starts = np.reshape([line.value for line in lines], shape)
            with located(lines[0].where):
                bounds, phase = (lines[0].lower, lines[0].upper), phases if len(set(phases)) > 1 else phases[0]
                self._params[lines[0]] = Param(starts, bounds, phase, name=name, sum_to_zero=sum_to_zero)
        return self._params[lines[0]]

    def left_over(self, used: Container[str]) -> tuple[Param, ...]:
        """The parameters that the model has no use for, but that SS3 estimates or penalises."""
        vectors = {line for lines in self.vectors for line in lines}
        spare = [line for line in self.lines if line not in vectors and not (line.place and line.place[0] in used)]
        return self.params(
            [
                line
                for line in spare
                if self.phase_of(line) or self.prior_of(line) or line.effects or self._is_soft(line)
            ]
        )
