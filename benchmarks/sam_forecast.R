# SAM's side of sam_forecast.py: Rscript sam_forecast.R SAM.R FOLDER DRAWS SEEDS CATCH LANDINGS SSB
given <- commandArgs(TRUE)
source(given[1])
fit <- fit_case(given[2])
amounts <- as.numeric(given[5:7])
only <- function(year, value) replace(rep(NA, 6), year, value)
for (seed in seq_len(as.integer(given[4]))) {
  set.seed(seed)
  found <- forecast(
    fit, fscale = only(c(1, 6), 1), catchval = only(2, amounts[1]), fval = only(3, 0.25), landval = only(4, amounts[2]),
    nextssb = only(5, amounts[3]), nosim = as.integer(given[3]), savesim = TRUE
  )
  for (year in found) {
    draws <- cbind(year$fbar, year$rec, year$ssb, year$catch, year$land)
    cat("\nyear", year$year, apply(draws, 2, quantile, c(0.5, 0.025, 0.975)), "\n")
  }
}
