"""starter.ss."""

from pathlib import Path

from jaxss.io.ss3.tokens import Tokens


class Starter:
    """The settings of starter.ss, with SS3's option numbers."""

    def __init__(self, path: Path) -> None:
        self.read = read = Tokens(path)
        self.data_name, self.control_name = read.word("the data file's name"), read.word("the control file's name")
        self.reads_par = read.integer("whether to read the par file") > 0
        read.number("the display detail")
        self.report_detail, self.report_list = read.integer("the report detail"), list[int]()
        while self.report_detail == 3 and (report := read.integer("the list of reports")) != -999:
            self.report_list.append(report)
        read.numbers(3, "the settings for traces")
        self.all_priors = read.integer("whether fixed parameters' priors count") > 0
        self.soft_bounds = read.integer("soft bounds") > 0
        self.data_files = int(read.number("the number of data files to write"))
        self.last_phase = read.integer("the last phase")
        self.burn_in, self.thinning = read.numbers(2, "the MCMC burn-in and thinning")
        self.jitter = read.number("the jitter")
        self.report_years = read.integer("the first year to report"), read.integer("the last year to report")
        self.extra_years = read.numbers(read.count("the number of extra years"), "the extra years")
        read.number("the convergence criterion")
        self.retrospective, self.retrospective_where = read.integer("the retrospective year"), read.where
        self.summary_age = read.integer("the summary age", 0)
        self.depletion_basis, self.depletion_where = read.number("the depletion basis"), read.where
        self.depletion_level = read.number("the depletion fraction")
        self.spr_basis = min(read.integer("the SPR basis", 0), 5)
        self.f_units = read.count("the unit of F")
        self.f_ages = [read.integer("an age for reporting F") for _ in range(2 if self.f_units in (4, 5) else 0)]
        self.f_basis, self.f_basis_where = read.number("the F basis"), read.where
        rest: list[float] = []
        self.closes_as_324: str | None = None  # the place of the 999 that closed starter files before 3.30
        while (number := read.number("the closing 3.30")) != 3.3:
            if number == 999 and not rest:
                self.closes_as_324, self.reads_par = read.where, False
                break
            if len(rest) == 4:
                read.fail("expected the closing 3.30. A value above is missing or one too many.")
            rest.append(number)
        self.seed = int(rest[2]) if len(rest) > 2 and rest[2] >= 0 else None
        self.benchmarks_keep_curve = len(rest) > 3 and rest[3] != 0
