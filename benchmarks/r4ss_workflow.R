# r4ss's everyday functions on one model, under SS3 and under jaxss3: their seconds, and how far their results differ.
#
#     Rscript benchmarks/r4ss_workflow.R FOLDER PATH_TO_SS3 [DIR]
#
# It needs the package r4ss, and `jaxss` on the path. jaxss starts with an empty cache and no worker.
# With DIR, SS3's results stay there, and a second call does not repeat them.

arguments <- normalizePath(commandArgs(trailingOnly = TRUE), mustWork = TRUE)
if (!length(arguments) %in% 2:3) stop("Give a model's folder and the path of SS3.")
suppressMessages(library(r4ss))
Sys.setenv(JAXSS_CACHE = tempfile(), JAXSS_WORKER = "1")
programs <- c(SS3 = arguments[2], jaxss = system2("jaxss", "launcher", stdout = TRUE))

quietly <- function(call) suppressWarnings(suppressMessages({ capture.output(value <- call); value }))
output <- function(dir) SS_output(dir, verbose = FALSE, printstats = FALSE, hidewarn = TRUE)
summarised <- function(outputs) {
  found <- SSsummarize(outputs, verbose = FALSE)
  models <- seq_along(outputs)
  past <- found$SpawnBio$Yr <= min(found$endyrs) - length(outputs)
  unlist(c(found$likelihoods[1, models], found$SpawnBio[past, models]))
}

# Each works in a copy of the fitted folder, and gives the numbers that are compared.
steps <- list(
  run = function(dir, exe) {
    stopifnot(run(dir, exe, skipfinished = FALSE, verbose = FALSE) == "ran model")
    summarised(list(output(dir)))
  },
  SS_read = function(dir, exe) {
    control <- SS_read(dir, ss_new = TRUE)$ctl
    unlist(lapply(control[c("MG_parms", "SR_parms", "size_selex_parms")], `[[`, "INIT"))
  },
  retro = function(dir, exe) {
    retro(dir, years = -1:-2, exe = exe, extras = "-nohess")
    summarised(lapply(file.path(dir, "retrospectives", c("retro-1", "retro-2")), output))
  },
  profile = function(dir, exe) {
    starter <- SS_readstarter(file.path(dir, "starter.ss"), verbose = FALSE)
    starter[c("ctlfile", "prior_like")] <- list("control_modified.ss", 1)
    SS_writestarter(starter, dir, overwrite = TRUE, verbose = FALSE)
    profile(dir, string = "steep", profilevec = c(0.5, 0.8), exe = exe, extras = "-nohess", verbose = FALSE)
    summarised(SSgetoutput(dirvec = dir, keyvec = 1:2, getcovar = FALSE, verbose = FALSE))
  },
  jitter = function(dir, exe) {
    jitter(dir, Njitter = 2, jitter_fraction = 0.01, exe = exe, extras = "-nohess", printlikes = FALSE)
  },
  tune_comps = function(dir, exe) {
    tuned <- tune_comps(output(dir), niters_tuning = 1, dir = dir, exe = exe, extras = "-nohess", verbose = FALSE)
    c(tuned$weights[[1]][[3]], summarised(list(output(dir))))
  },
  SSgetMCMC = function(dir, exe) {
    # SS3 will not sample deviations that must sum to zero.
    inputs <- SS_read(dir)
    inputs$ctl$do_recdev <- 2
    inputs$start$init_values_src <- 0
    SS_write(inputs, dir, overwrite = TRUE)
    run(dir, exe, "-mcmc 2000 -mcsave 5", skipfinished = FALSE, verbose = FALSE)
    run(dir, exe, "-mceval", skipfinished = FALSE, verbose = FALSE)
    draws <- SSgetMCMC(dir, verbose = FALSE)
    vapply(draws[c("SR_LN(R0)", "SSB_Virgin")], median, 0)
  }
)

copy <- function(from) {
  dir.create(to <- tempfile())
  file.copy(list.files(from, full.names = TRUE), to, copy.mode = FALSE)
  to
}
measure <- function(exe) {
  fitted <- copy(arguments[1])
  lapply(setNames(nm = names(steps)), function(step) {
    dir <- if (step == "run") fitted else copy(fitted)
    seconds <- system.time(figures <- quietly(steps[[step]](dir, exe)))[["elapsed"]]
    list(seconds = seconds, figures = figures)
  })
}
kept <- if (length(arguments) == 3) file.path(arguments[3], "SS3.rds") else tempfile()
if (!file.exists(kept)) saveRDS(measure(programs[["SS3"]]), kept)
found <- list(readRDS(kept), measure(programs[["jaxss"]]))

cat("| Step | SS3, s | jaxss, s | Greatest relative difference |\n|---|--:|--:|--:|\n")
seconds <- sapply(found, function(program) sapply(program, `[[`, "seconds"))
for (step in names(steps)) {
  theirs <- found[[1]][[step]]$figures
  ours <- found[[2]][[step]]$figures
  stopifnot(length(theirs) > 0, length(ours) == length(theirs))
  gap <- max(abs(ours - theirs) / (abs(theirs) + 1e-4))
  cat(sprintf("| `%s` | %.0f | %.0f | %.1g |\n", step, seconds[step, 1], seconds[step, 2], gap))
}
total <- colSums(seconds)
cat(sprintf("| All | %.0f | %.0f (%.2fx) | |\n", total[1], total[2], total[1] / total[2]))
