"""The parameters that each selectivity pattern takes, by their SS3 labels."""

from jaxss.io.ss3.data_file import DataFile, FleetLine

LENGTH_PATTERNS = {
    0: 0,
    1: 2,
    2: 6,
    5: 2,
    6: 2,
    8: 8,
    9: 6,
    11: 2,
    15: 0,
    21: 0,
    22: 4,
    23: 6,
    24: 6,
    25: 3,
    27: 3,
    42: 5,
    43: 2,
}
AGE_PATTERNS = {
    0: 0,
    10: 0,
    11: 2,
    12: 2,
    13: 8,
    14: 0,
    15: 0,
    16: 2,
    17: 0,
    18: 8,
    19: 6,
    20: 6,
    26: 3,
    27: 3,
    41: 0,
    42: 5,
    44: 0,
    45: 0,
}
_DOUBLE_NORMAL = ("peak", "top_logit", "ascend_se", "descend_se", "start_logit", "end_logit")


def curve_labels(by: str, pattern: int, special: int, fleet: FleetLine, data: DataFile) -> list[str]:
    word, bin_word = ("Size", "Bin") if by == "length" else ("Age", "Age")
    scale = [f"{word}{'Spline' if pattern == 42 else 'Sel'}_Scale{bin_word}{end}" for end in ("Lo", "Hi")] * (
        pattern in (41, 42, 43)
    )
    if pattern in (27, 42):
        names = ["Code", "GradLo", "GradHi"] + [f"{kind}_{i + 1}" for kind in ("Knot", "Val") for i in range(special)]
        tag = fleet.tag if by == "length" else f"{fleet.name}_{fleet.number}"
        return [f"{name}_{fleet.tag}" for name in scale] + [f"{word}Spline_{name}_{tag}" for name in names]
    if pattern in (2, 20, 24):
        names = [f"{word}_DblN_{name}" for name in _DOUBLE_NORMAL]
    elif pattern in (1, 12):
        names = [f"{word}_inflection", f"{word}_95%width"]
    elif pattern == 11:
        names = ["SizeSel=1_BinLo", "SizeSel=1_BinHi"] if by == "length" else ["minage@sel=1", "maxage@sel=1"]
    elif pattern in (44, 45):
        kinds = [f"{sex}_{'ln(selchange)' if pattern == 44 else 'sel_logit'}" for sex in ("female", "male")]
        names = ["first_selage", "first_age_mean", "last_age_mean"] + ["Male_ln(ratio)"] * (data.sexes == 2)
        names += [
            f"{kind}_{i + 1}" for kind in (kinds if data.sexes == 2 else ["ln(selchange)"]) for i in range(special)
        ]
    else:
        count = (LENGTH_PATTERNS if by == "length" else AGE_PATTERNS)[pattern]
        walk = (abs(special) or data.max_age) + 1
        count += {6: special, 43: special, 21: 2 * special, 14: data.max_age + 1, 17: walk, 41: walk}.get(pattern, 0)
        names = scale + [f"{word}Sel_P{i + 1}" for i in range(count)]
    return [f"{name}_{fleet.tag}" for name in names]


def retention_labels(by: str, discards: int, fleet: FleetLine) -> tuple[list[str], list[str]]:
    letter = by[0].upper()
    kept = ["infl", "width", "asymptote_logit", "maleoffset"] * (discards in (1, 2, 4))
    kept += ["dome_infl", "dome_width", "dome_maleoffset"] * (discards == 4)
    dying = ["infl", "width", "level_old", "male_offset"] * (discards in (2, 4))
    return [f"Retain_{letter}_{n}_{fleet.tag}" for n in kept], [f"DiscMort_{letter}_{n}_{fleet.tag}" for n in dying]


def offset_labels(by: str, pattern: int, male: int, fleet: FleetLine) -> list[str]:
    names = ["MaleDogleg", "MaleatZero", "MaleatDogleg", "MaleatMaxage"] * (male in (1, 2))
    if male > 2:
        parts = ("Infl", "Slope", "Scale") if pattern == 1 else ("Peak", "Ascend", "Descend", "Final", "Scale")
        names = [f"{'Male' if male == 3 else 'Fem'}_{part}" for part in parts]
    return [f"SzSel_{n}_{fleet.tag}" if by == "length" else f"AgeSel_{fleet.number}{n}_{fleet.name}" for n in names]
