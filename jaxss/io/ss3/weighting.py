"""The end of a control file: variance adjustments, lambdas and the requests for extra output."""

import numpy as np

from jaxss.base.errors import note
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.extra_output import read_extra_output
from jaxss.io.ss3.tokens import Tokens, refuse

INDEX, DISCARD, MEAN_SIZE, LENGTH, AGE, SIZE, SIZE_AT_AGE, CATCH, INITIAL_CATCH = range(1, 10)
RECRUITMENT, PRIORS, DEVIATIONS, CRASH, PATTERN, TAG_FLEETS, TAG_TOTALS, BALLPARK, REGIME = range(10, 19)
ADJUSTMENT_CODES = {INDEX: 1, DISCARD: 2, MEAN_SIZE: 3, LENGTH: 4, AGE: 5, SIZE_AT_AGE: 6, SIZE: 7}
_KEPT_WHILE_DEPLETING = (CATCH, PRIORS, DEVIATIONS, CRASH, REGIME)


class WeightingSection:
    """The variance adjustments and lambdas, by kind of data and fleet."""

    def __init__(self, read: Tokens, data: DataFile, depletion_fleet: int | None) -> None:
        """With a `depletion_fleet`, the first phase fits that fleet's index alone."""
        listing = read.listing(3, "the variance adjustments").truncated(0, 1)
        keys = zip(
            listing.whole(0, "the data type", 1, 7), listing.whole(1, "the fleet", 1, len(data.fleets)), strict=True
        )
        self._adjustments = dict(zip(keys, listing.rows[:, 2].tolist(), strict=True))
        self._depletion_fleet = depletion_fleet
        self._phases = max(
            read.integer("the last phase with lambda changes", highest=1000), 2 if depletion_fleet else 1
        )
        self.count_log_sd = (offset := read.number("sd_offset")) == 1
        if offset not in (0, 1):
            refuse("An sd_offset other than 0 or 1", "Use one of those.", read.where)
        self._changes = read.listing(5, "the lambda changes").truncated(0, 1, 2, 4)
        for i, (kind, _, phase, _, _) in enumerate(self._changes.rows):
            if phase > self._phases or kind > REGIME:
                note("this lambda change is out of range, and has no effect, as in SS3.", self._changes.where(i))
        self.extra_output, self.extra_output_where = read_extra_output(read), read.where
        read.finish()

    def keep_first_phase(self) -> None:
        """A run that estimates nothing stays in the first phase."""
        self._phases = 1

    def hasten(self, last: int, last_in_ss3: int) -> None:
        """Where SS3 goes on through phases that free nothing, their weights hold from the `last` that does."""
        if last < last_in_ss3:
            phases = self._changes.rows[:, 2]
            phases[(phases > last) & (phases <= min(last_in_ss3, self._phases))] = last

    def adjustment(self, kind: int, fleet: int) -> float:
        code = ADJUSTMENT_CODES[kind]
        value = self._adjustments.get((code, fleet), float(code > 3))
        return max(value, 0.0) if code > 3 else value

    def weight(self, kind: int, fleet: int | None = None, method: int | None = None) -> tuple[float, ...]:
        """The lambda by phase."""
        weights = np.ones(self._phases)
        if (
            self._depletion_fleet
            and kind not in _KEPT_WHILE_DEPLETING
            and (kind, fleet) != (INDEX, self._depletion_fleet)
        ):
            weights[0] = 0
        for row_kind, row_fleet, phase, value, row_method in self._changes.rows:
            if row_kind == kind and fleet in (None, row_fleet) and method in (None, row_method):
                weights[max(int(phase), 1) - 1 :] = value
        changes = np.flatnonzero(np.diff(weights))
        return tuple(weights[: changes.max(initial=-1) + 2])
