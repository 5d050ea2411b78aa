"""`Model`, the tree that Python code, a TOML file and an SS3 folder all build."""

import html

from jaxss.base.errors import note
from jaxss.stock.assessment.checks import check_model
from jaxss.stock.assessment.parts import ModelParts
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.state_space import check_state_space, has_states
from jaxss.stock.observation.data import tables_of


class Model(ModelParts):
    """A stock, structured by age and size, with the fleets that fish and sample it.

    Numbers are in thousands, lengths in cm, weights in kg, and biomass in tonnes. Areas, seasons
    and growth patterns are numbered from 1.

    Args:
        max_age: The oldest age class, which also holds all older fish. The youngest is 0.
        females: A `Biology` for each growth pattern. With no `males` they stand for both sexes.
        length_bins: The lower edges of the length bins.
        seasons: The months in each season. If they sum to under a year, a model year is that long.
        subseasons: How many times in a season the lengths are computed. Only an even number
            has one at mid-season.
        spawning_fraction: In a model of one sex, the part that counts toward spawning output.
        initial_numbers: The first year's numbers at the ages after recruitment, in place of the
            equilibrium's.
        summary_age: The youngest age in the summary biomass.
        count_log_sd: Whether likelihoods include the log of their standard deviations. They must
            if any of those is estimated.
        advice: The reference points and forecast to report with a fit.
        other_parameters: Parameters that act only through their priors.
        processes: Your own changes to the stock in each time step, applied in order.
        likelihoods: Your own terms of the objective.
        process_error: Makes the numbers at age random effects.
        before_spawning: The parts of M and of F that come before spawning, in place of `spawn_month`.
        mean_f_ages: The youngest and oldest ages of the result `mean_f`, which ICES calls Fbar.
        name: What the report calls the stock.
        spawning_units: What figures call the unit of spawning output, such as "billions of eggs". By default it
            is tonnes where fecundity is weight.
        relative_years: The spans of years that `add_years` moves, such as "advice.forecast.relative_f_years", with
            ".0" or ".1" for one end alone. By default those that end in the last year do.
    """

    def check(self) -> None:
        check_model(self)
        check_state_space(self)

    def _changed(self, field: str) -> None:
        if field == "last_year":
            remedy = "Use add_years, which moves them, or retrospective for an earlier year."
            note(f"the deviations, blocks, bias ramp and years of the advice stay where they were. {remedy}", field)

    @property
    def _random(self) -> tuple[str, ...]:
        return ("states",) * has_states(self)

    def _problem(self, data: object) -> StockProblem:
        self.require(data is None, "a stock model holds its own data, so give no more.")
        return StockProblem(self)

    def _repr_html_(self) -> str:
        rows = [
            (fleet.name, type(fleet).__name__, ", ".join(f"{d.kind} ({len(d.table)} rows)" for d in tables_of(fleet)))
            for fleet in self.fleets
        ]
        cells = "".join("<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
        return f"<p>{html.escape(repr(self))}</p><table><tr><th>fleet<th>kind<th>data</tr>{cells}</table>"

    def __repr__(self) -> str:
        fleets = ", ".join(fleet.name for fleet in self.fleets)
        sexes = "two sexes" if self.males else "one sex"
        return f"Model({self.first_year}-{self.last_year}, ages 0-{self.max_age}, {sexes}, fleets: {fleets})"
