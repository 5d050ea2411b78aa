# A closed loop with SAM, for closed_loop.py: Rscript benchmarks/loop_sam.R FOLDER YEARS REPLICATES
#
# It prints the processor seconds of a replicate. The operating model is a few lines of arithmetic, so the time is SAM's:
# each year a fit from the last one's estimates, with no Newton steps, and a forecast of 100 draws.

suppressMessages(library(stockassessment))
arguments <- commandArgs(trailingOnly = TRUE)
names <- c("cn", "cw", "dw", "lf", "lw", "mo", "nm", "pf", "pm", "sw", "survey")
real <- sapply(names, function(name) read.ices(file.path(arguments[1], paste0(name, ".dat"))), simplify = FALSE)

assess <- function(x, before = NULL) {
  data <- setup.sam.data(
    surveys = x$survey, residual.fleets = x$cn, prop.mature = x$mo, stock.mean.weight = x$sw, catch.mean.weight = x$cw,
    dis.mean.weight = x$dw, land.mean.weight = x$lw, prop.f = x$pf, prop.m = x$pm, natural.mortality = x$nm, land.frac = x$lf
  )
  conf <- loadConf(data, file.path(arguments[1], "model.cfg"))
  starts <- defpar(data, conf)
  for (name in intersect(names(starts), names(before$pl))) {
    old <- before$pl[[name]]
    if (name %in% c("logN", "logF")) old <- old[, pmin(seq_len(ncol(starts[[name]])), ncol(old))]
    if (length(old) == length(starts[[name]])) starts[[name]][] <- old
  }
  sam.fit(data, conf, starts, newtonsteps = 0, silent = TRUE)
}

longer <- function(table, row = table[nrow(table), ]) {
  structure(rbind(table, row), dimnames = list(c(rownames(table), max(as.integer(rownames(table))) + 1), colnames(table)), time = attr(table, "time"))
}
noisy <- function(x) x * exp(rnorm(length(x), 0, 0.25))

replicate_from <- function(fit) {
  x <- real
  numbers <- ntable(fit)
  f <- tail(faytable(fit), 1)[1, ]
  z <- f + tail(x$nm, 1)[1, ]
  for (year in seq_len(as.integer(arguments[2]))) {
    left <- numbers[nrow(numbers), ] * exp(-z)
    older <- c(head(left, -2), sum(tail(left, 2)))
    numbers <- longer(numbers, c(sample(tail(ntable(first)[, 1], 17), 1), older * exp(rnorm(length(older), 0, 0.1))))
    next_row <- function(table) numbers[as.character(max(as.integer(rownames(table))) + 1), ]
    x$cn <- longer(x$cn, noisy(next_row(x$cn) * f / z * (1 - exp(-z))))
    x$survey <- Map(function(table, own) {
      recent <- tail(own, 5)
      q <- exp(colMeans(log(recent / numbers[rownames(recent), colnames(own)]), na.rm = TRUE))
      longer(table, noisy(q * next_row(table)[colnames(own)]))
    }, x$survey, real$survey)
    for (name in setdiff(names, c("cn", "survey"))) x[[name]] <- longer(x[[name]])
    fit <- assess(x, fit)
    forecast(fit, fval = c(NA, 0.3), fscale = c(1, NA), nosim = 100)
  }
}

set.seed(1)
first <- assess(real)
count <- as.integer(arguments[3])
cat(sum(system.time(for (i in seq_len(count)) replicate_from(first))[1:2]) / count, "\n")
