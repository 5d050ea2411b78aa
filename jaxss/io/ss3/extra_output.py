"""A control file's requests for further quantities with standard deviations."""

from typing import NamedTuple

from jaxss.io.ss3.tokens import Tokens


class ExtraOutput(NamedTuple):
    """Bins that start below zero are to be spread over the range. A year below zero is the last."""

    fleet: int = 0  # whose selectivity
    selectivity_by: int = 1  # length, age, or both combined at age
    selectivity_year: int = -1
    selectivity_bins: tuple[int, ...] = ()
    growth_pattern: int = 0
    growth_ages: tuple[int, ...] = ()
    area: int = 0  # of the numbers at age: -1 is all
    numbers_year: int = -1
    numbers_ages: tuple[int, ...] = ()
    mortality_pattern: int = 0
    mortality_ages: tuple[int, ...] = ()
    dynamic_unfished: int = 0  # 1 is spawning output, and 2 adds recruits
    summary_biomass: bool = False

    @property
    def picks_bins(self) -> bool:
        return bool(self.selectivity_bins or self.growth_ages or self.numbers_ages or self.mortality_ages)


def read_extra_output(read: Tokens) -> ExtraOutput:
    count = {1: 9, 2: 13}.get(read.count("the extra standard deviation option", 2), 0)
    asked = [int(number) for number in read.numbers(count, "the requests for extra standard deviations")]
    fleet, by, year, bins, growth, lengths, area, then, numbers, mortality, rates, dynamic, summary = (
        asked + [0] * 13
    )[:13]

    def picks(count: int, wanted: bool) -> tuple[int, ...]:
        return tuple(map(int, read.numbers(max(count, 0) * wanted, "the bins for extra standard deviations")))

    return ExtraOutput(
        fleet, by, year, picks(bins, fleet > 0),
        growth, picks(lengths, growth > 0),
        area, then, picks(numbers, area != 0),
        mortality, picks(rates, mortality > 0),
        dynamic, summary > 0,
    )  # fmt: skip
