"""The knots, and if asked the values, that SS3 generates for a spline from a fleet's data."""

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.io.ss3.data_file import FleetLine
from jaxss.io.ss3.selectivity_patterns import Pattern
from jaxss.io.ss3.tokens import refuse
from jaxss.stock.population.structure import Structure

_GENERATING = (1, 2, 11, 12)


def _cumulative(pattern: Pattern, fleet: FleetLine, calendar: Structure) -> tuple[np.ndarray, np.ndarray]:
    """The data's bins, and the share of the fleet's fish up to each, averaged over the seasons."""
    data = pattern.data
    listing, bins = (data.lengths, data.data_bins) if pattern.by_length else (data.ages, data.age_bins)
    rows = listing.rows[(np.abs(listing.rows[:, 2]) == fleet.number) & (listing.rows[:, 0] >= data.first_year)]
    if not len(rows):
        raise InputError(
            f"{fleet.name} has no compositions from which to place knots. Use code 0.", pattern.lines[0].where
        )
    settings = data.length_settings[fleet.number, 0] if pattern.by_length else data.age_settings[fleet.number - 1]
    sex = rows[:, 3:4]
    counted = np.hstack([sex != 2, sex >= 2])[:, : data.sexes, None]
    counts = rows[:, -data.sexes * len(bins) :].reshape(len(rows), data.sexes, -1) * counted
    shares = (counts / counts.sum(axis=(1, 2), keepdims=True) + settings.constant * counted).sum(axis=1)
    shares /= shares.sum(axis=1, keepdims=True)
    season = calendar.locate(np.maximum(np.abs(rows[:, 1]) % 1000, 1))[0]
    by_season = [
        shares[season == s].mean(axis=0) if (season == s).any() else np.full(len(bins), 1 / len(bins))
        for s in range(calendar.seasons)
    ]
    return bins, np.cumsum(np.mean(by_season, axis=0))


def generate_spline(pattern: Pattern, fleet: FleetLine, calendar: Structure) -> None:
    code, count = int(pattern.lines[2 * (pattern.number == 42)].initial), pattern.special
    if pattern.number == 42:
        if code in _GENERATING:
            note("as in SS3, pattern 42 generates no knots from its code.", pattern.lines[2].where)
        code = int(pattern.lines[0].initial)
        here, there = "this is the first bin of scaling", "takes it for the code, and writes knots over other lines"
        code *= code in _GENERATING and pattern.parms.mode.follows_ss3(here, there, pattern.lines[0].where)
    if code not in _GENERATING:
        return
    if count < 3:
        refuse(f"Spline code {code} with {count} knots", "Use code 0, or three knots or more.", pattern.lines[0].where)
    bins, cumulative = _cumulative(pattern, fleet, calendar)
    knots, values = pattern.lines[3 : 3 + count], pattern.lines[3 + count : 3 + 2 * count]
    for line, knot in zip(knots, np.interp(np.linspace(0.025, 0.975, count), cumulative, bins), strict=True):
        line.initial = float(knot)
    if code % 10 == 1:
        return
    peak = {3: 1, 4: 2}.get(count, count // 2)
    generated = [(0, 2, code, -99), (-0.001, 1, 0.1, 3), (-1, 0.001, -0.001, 3)]
    generated += [(bins[0], bins[-1], line.initial, -99) for line in knots]
    generated += [(-9, 7, -5 + 4 * i / peak if i <= peak else 0, -99 if i == peak else 2) for i in range(len(values))]
    for line, (line.lower, line.upper, line.initial, line.phase) in zip(pattern.lines, generated, strict=False):
        line.prior_mean, line.prior_sd, line.prior_type = 0.0, 0.001, float(line.phase > 0)
