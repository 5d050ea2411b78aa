"""The dimensions of a stock and its calendar. All of it is fixed when a model is compiled.

A *morph* is a sex, a growth pattern and a time of settlement. A *group* is a platoon of a morph.
Groups are ordered by sex, then by birth, then by platoon.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxss.stock.fleets.selectivity import Axis


class Birth(NamedTuple):
    """A growth pattern, counted from 0, with the month and age class in which it settles."""

    pattern: int
    month: float
    age: int


@dataclass(frozen=True)
class Structure:
    """The dimensions of a model: its years, seasons, ages, length bins, areas and groups of fish."""

    first_year: int
    last_year: int
    max_age: int
    length_bins: tuple[float, ...]
    season_months: tuple[float, ...]
    subseasons: int
    spawn_month: float
    areas: int
    sexes: int
    patterns: int
    births: tuple[Birth, ...]
    platoons: int

    @property
    def years(self) -> np.ndarray:
        return np.arange(self.first_year, self.last_year + 1)

    @property
    def seasons(self) -> int:
        return len(self.season_months)

    @property
    def steps(self) -> int:
        return len(self.years) * self.seasons

    @property
    def short_years(self) -> bool:
        """Whether a model year is a part of a real one, as it is for short-lived stocks."""
        return sum(self.season_months) < 11.9

    @cached_property
    def durations(self) -> np.ndarray:
        return np.array(self.season_months) / (12 if self.short_years else sum(self.season_months))

    @property
    def year_length(self) -> float:
        return float(self.durations.sum()) if self.short_years else 1.0

    @cached_property
    def season_starts(self) -> np.ndarray:
        return np.cumsum(self.durations) - self.durations

    @property
    def middle(self) -> int:
        """The subseason that starts at mid-season."""
        return self.subseasons // 2

    def locate(self, month: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The season, the subseason, and the years since that season began, of a month from 1 to 13."""
        time = (np.asarray(month) - 1) / 12
        within = np.arange(self.subseasons) / self.subseasons * self.durations[:, None]
        part = np.searchsorted((self.season_starts[:, None] + within).ravel(), time + 1e-9, "right") - 1
        season, subseason = np.divmod(np.maximum(part, 0), self.subseasons)
        return season, subseason, time - self.season_starts[season]

    @cached_property
    def spawning(self) -> tuple[int, int, float]:
        season, subseason, delay = self.locate(self.spawn_month)
        return int(season), int(subseason), float(delay) if delay >= 1e-4 else 0.0

    @property
    def ages(self) -> np.ndarray:
        return np.arange(self.max_age + 1)

    @cached_property
    def age_axis(self) -> Axis:
        return Axis("age", self.ages.astype(float), self.ages.astype(float))

    @cached_property
    def length_axis(self) -> Axis:
        edges = np.array(self.length_bins)
        widths = np.diff(edges)
        return Axis("length", edges + np.append(widths, widths[-1:]) / 2, edges)

    @cached_property
    def morphs(self) -> list[tuple[int, Birth]]:
        """Each morph's place among the biologies, which go by sex and then pattern, and its birth."""
        return [(sex * self.patterns + birth.pattern, birth) for sex in range(self.sexes) for birth in self.births]

    @property
    def groups(self) -> int:
        return len(self.morphs) * self.platoons

    @cached_property
    def morph_of(self) -> np.ndarray:
        return np.arange(self.groups) // self.platoons

    @cached_property
    def sex_of(self) -> np.ndarray:
        return self.morph_of // len(self.births)

    @cached_property
    def birth_of(self) -> np.ndarray:
        return self.morph_of % len(self.births)

    @cached_property
    def pattern_of(self) -> np.ndarray:
        return np.array([birth.pattern for birth in self.births])[self.birth_of]

    @property
    def biology_of(self) -> np.ndarray:
        return self.sex_of * self.patterns + self.pattern_of

    @cached_property
    def settlement(self) -> "SettlementTimes":
        month, age = (np.array([getattr(b, name) for b in self.births])[self.birth_of] for name in ("month", "age"))
        season, _, delay = self.locate(month - 12 * (month >= 13))
        years_later = np.where(month < self.spawn_month, np.maximum(age, 1), age) + (month >= 13)
        return SettlementTimes(season, age, delay, season - self.spawning[0] + years_later * self.seasons)

    @property
    def settlement_lag(self) -> int:
        """The most years from that of spawning to that of settlement."""
        return int(self.settlement.steps_after_spawning.max() + self.spawning[0]) // self.seasons

    def real_ages(self, birth: Birth) -> np.ndarray:
        """The age since settlement by season, subseason and age class. It is negative before."""
        within = np.arange(self.subseasons) / self.subseasons * self.durations[:, None] / self.year_length
        time = self.season_starts[:, None] + within - (birth.month - 1) / 12
        return np.round(time[..., None] + self.ages - birth.age, 12)


class SettlementTimes(NamedTuple):
    """By group."""

    season: np.ndarray
    age: np.ndarray
    delay: np.ndarray  # years from the start of the season
    steps_after_spawning: np.ndarray
