"""The layout of a new control file. r4ss and ss3sim find its lines by the key words of SS3's comments."""

from collections.abc import Iterator, Mapping, Sequence

from jaxss.io.ss3.trail import Read, Trail

# By the description under which the reader takes a value. Each key word must occur only once in the file.
_BESIDE = {
    "the blocks in a pattern": "#_blocks_per_pattern",
    "the autogeneration settings": "# autogen: biology, recruitment, catchability, unused, selectivity",
    "Spawner-recruit option": "#_Spawner-Recruitment option",
    "the recruitment deviation option": "#do_recdev: the kind of deviations",
    "the first year of main deviations": "# first year of main recr_devs",
    "the last year of main deviations": "# last year of main recr_devs",
    "the phase of main deviations": "#_recdev phase",
    "the advanced recruitment flag": "# (0/1) to read 13 advanced options",
    "the ballpark F": "# F ballpark",
    "the ballpark year": "# F ballpark year",
    "F method": "# F_Method",
    "the last phase with lambda changes": "#_maxlambdaphase",
    "the closing 999": "",
}
_ADVANCED = (
    *("recdev_early_start", "recdev_early_phase", "forecast_recruitment phase", "lambda for Fcast_recr_like"),
    *("last_yr_nobias_adj_in_MPD", "first_yr_fullbias_adj_in_MPD", "last_yr_fullbias_adj_in_MPD"),
    *("end_yr_for_ramp_in_MPD", "max_bias_adj_in_MPD", "period of cycles", "min rec_dev", "max rec_dev"),
    "read_recdevs",
)
_ABOVE = {
    "the ballpark F": ["#Fishing Mortality info"],
    "the catchability settings": ["#_Q_setup: fleet link link_info extra_se biasadj float"],
    "the selectivity types": ["#_size_selex_patterns: pattern discard male special", "#_age_selex_patterns: the same"],
    "the variance adjustments": ["# Input variance adjustments factors: factor fleet value"],
    "the lambda changes": ["#_lambda changes: like_comp fleet phase value sizefreq_method"],
}
_AFTER_TIME_VARYING = {  # what follows the short lines of each section
    "the seasonal effects": "MG",
    "the recruitment deviation option": "SR",
    "the selectivity types": "Q",
    "the flag for 2D deviations": "selex",
}
_SHORT_LINE = 7


def _items(trail: Trail) -> Iterator[tuple[Read, int]]:
    """What is read, each with the word after its last. A list takes in the row that ends it."""
    reads: list[Read] = []
    for read in trail.reads:
        last = reads[-1] if reads else None
        if last and last.table and read.what.endswith(last.what) and not (read.table and read.first > last.first):
            continue
        is_run = last and not last.table and last.what == read.what and not read.table
        if not is_run and (read.width or read.table):
            reads.append(read)
    end = max(read.first + read.width for read in trail.reads)
    return zip(reads, [*(read.first for read in reads[1:]), end], strict=True)


def commented(
    trail: Trail, words: Sequence[str], lines: Mapping[int, list[str]], above: Mapping[str, list[str]]
) -> Iterator[str]:
    """A control file of these words. `lines` stand in for the parameters that begin at their words."""
    seen, width_before = set[str](), 0
    for read, end in _items(trail):
        own, is_new = words[read.first : end], read.what not in seen
        seen.add(read.what)
        if is_new and read.what in _AFTER_TIME_VARYING and width_before != _SHORT_LINE:
            yield f"#_no timevary {_AFTER_TIME_VARYING[read.what]} parameters"
        yield from above.get(read.what, []) * is_new
        if not own:
            continue
        if read.first in lines:
            written = lines[read.first]
        elif read.what == "the advanced recruitment options":
            written = [f"{word} #_{name}" for word, name in zip(own, _ADVANCED, strict=False)]
            written += [" ".join(own[len(_ADVANCED) :])] * (len(own) > len(_ADVANCED))
        elif read.table:
            headings = _ABOVE.get(read.what, [f"# {read.what}"])
            written = [" ".join(own[i : i + read.width]) for i in range(0, len(own), read.width)]
            rows = len(written) // len(headings)  # under each heading
            for place, heading in enumerate(headings):
                written.insert(place * (rows + 1), heading)
        else:
            yield from _ABOVE.get(read.what, [])
            written = [f"{' '.join(own)} {_BESIDE.get(read.what, f'# {read.what}')}".rstrip()]
        yield from written
        width_before = len(written[-1].partition("#")[0].split()) * (read.first in lines)
