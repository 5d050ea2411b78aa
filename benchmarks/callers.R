# The cod examples of ss3sim and SSMSE, under SS3 and under jaxss3: their seconds, and how far their results differ.
#
#     Rscript benchmarks/callers.R ss3sim|SSMSE PATH_TO_SS3 [DIR]
#
# It needs those packages, and `jaxss` on the path. jaxss starts with an empty cache and no worker. With DIR the runs
# stay there, and a second call does not repeat SS3's. SIZE in the environment sets the number of iterations.

arguments <- commandArgs(trailingOnly = TRUE)
if (!length(arguments) %in% 2:3 || !arguments[1] %in% c("ss3sim", "SSMSE")) stop("Give ss3sim or SSMSE, and SS3's path.")
package <- arguments[1]
Sys.setenv(JAXSS_CACHE = tempfile(), JAXSS_WORKER = "1")
programs <- c(SS3 = normalizePath(arguments[2], mustWork = TRUE), jaxss = system2("jaxss", "launcher", stdout = TRUE))
home <- if (length(arguments) == 3) arguments[3] else tempfile()
dir.create(home, showWarnings = FALSE, recursive = TRUE)
home <- normalizePath(home)
iterations <- as.integer(Sys.getenv("SIZE", c(ss3sim = 20, SSMSE = 5)[[package]]))

# Each runs in the current folder, and gives a function that reads the figures to compare.
examples <- list(
  ss3sim = function() {
    design <- ss3sim::setup_scenarios_defaults()
    design[c("scenarios", "bias_adjust")] <- list("cod", TRUE)
    ss3sim::run_ss3sim(iterations = seq_len(iterations), simdf = design, extras = "-nohess")
    function() {
      found <- ss3sim::get_results_all()
      series <- found$ts[found$ts$model_run == "em", ]
      scalars <- found$scalar[found$scalar$model_run == "em", ]
      list(
        `spawning biomass` = series$SpawnBio, recruits = series$Recruit_0, MSY = scalars$TotYield_MSY,
        objective = scalars$NLL_TOTAL, `bias adjustments` = length(Sys.glob("cod/*/em/bias_00"))
      )
    }
  },
  SSMSE = function() {
    cod <- system.file("extdata", "models", "cod", package = "SSMSE")
    SSMSE::develop_OMs(OM_name = "cod", out_dir = getwd(), par_name = "SR_BH_steep", par_vals = 1, refit_OMs = FALSE)
    recruits <- selectivity <- SSMSE::create_future_om_list()[[1]]
    change <- list(last_yr_orig_val = 100, first_yr_final_val = 101, ts_param = "sd")
    recruits[c("pars", "scen")] <- list("rec_devs", c("replicate", "all"))
    recruits$input[c(names(change), "first_yr_averaging", "last_yr_averaging", "value")] <- c(change, 1, 100, NA)
    selectivity$scen[2] <- "all"
    selectivity$input[c(names(change), "value")] <- c(change, 0.2)
    sampling <- SSMSE::create_sample_struct(dat = file.path(cod, "ss3.dat"), nyrs = 6)
    sampling$lencomp <- NULL
    dir.create("results")
    SSMSE::run_SSMSE(
      scen_name_vec = c("h-ctl", "h-1"), out_dir_scen_vec = "results", iter_vec = rep(iterations, 2),
      OM_name_vec = NULL, OM_in_dir_vec = c(cod, normalizePath("cod_SR_BH_steep_1")), EM_name_vec = c("cod", "cod"),
      MS_vec = c("EM", "EM"), nyrs_vec = c(6, 6), nyrs_assess_vec = c(3, 3),
      future_om_list = list(recruits, selectivity), sample_struct_list = list(sampling, sampling), seed = 12345
    )
    function() {
      series <- SSMSE::SSMSE_summary_all("results")$ts
      truth <- series[grepl("_OM$", series$model_run) & series$year > 100, ]
      list(catch = truth$retainB_1, `spawning biomass` = truth$SpawnBio)
    }
  }
)

quietly <- function(call) suppressWarnings(suppressMessages({ capture.output(value <- call); value }))
clock <- new.env()
invisible(quietly(trace(
  "run", quote(clock$began <- Sys.time()), where = asNamespace("r4ss"), print = FALSE,
  exit = quote(clock$runs <- c(clock$runs, as.numeric(Sys.time() - clock$began, units = "secs")))
)))

measure <- function(name) {
  kept <- file.path(home, paste0(name, ".rds"))
  if (name == "SS3" && file.exists(kept)) return(readRDS(kept))
  unlink(file.path(home, name), recursive = TRUE)
  dir.create(file.path(home, name))
  setwd(file.path(home, name))
  utils::assignInNamespace("get_bin", function(...) programs[[name]], package)
  clock$runs <- NULL
  seconds <- system.time(figures <- quietly(examples[[package]]()))[["elapsed"]]
  saveRDS(found <- list(seconds = seconds, runs = clock$runs, figures = quietly(figures())), kept)
  found
}

theirs <- measure("SS3")
ours <- measure("jaxss")
cat("| | SS3 | jaxss | Ratio |\n|---|--:|--:|--:|\n")
row <- function(name, of) cat(sprintf("| %s | %.0f | %.0f | %.2f |\n", name, of(theirs), of(ours), of(theirs) / of(ours)))
row("Runs", function(x) length(x$runs))
row("Seconds", function(x) x$seconds)
row("Seconds in the program", function(x) sum(x$runs))
for (name in names(theirs$figures)) {
  want <- theirs$figures[[name]]
  got <- ours$figures[[name]]
  stopifnot(length(want) > 0, length(got) == length(want))
  cat(sprintf("%s: %d figures, greatest relative difference %.1g\n", name, length(want), max(abs(got / want - 1))))
}
