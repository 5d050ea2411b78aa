# SAM's side of sam.py: Rscript sam.R FOLDER EDITED WHOLE [FIXED ...]. It prints a line as each stage ends.
suppressMessages(library(stockassessment))

read_case <- function(folder) {
  table <- function(name, otherwise = NULL) {
    path <- list.files(folder, paste0("(^|_)", name, "[.]dat$"), full.names = TRUE)
    if (length(path)) read.ices(path) else otherwise
  }
  data <- setup.sam.data(
    surveys = table("survey"), residual.fleets = table("cn"), prop.mature = table("mo"), natural.mortality = table("nm"),
    stock.mean.weight = table("sw"), catch.mean.weight = table("cw"), prop.f = table("pf"), prop.m = table("pm"),
    dis.mean.weight = table("dw", table("cw")), land.mean.weight = table("lw", table("cw")),
    land.frac = table("lf", table("cw")^0)
  )
  if (file.exists(path <- file.path(folder, "sam_weights.csv"))) {
    weights <- read.csv(path)
    cell <- function(x) paste(x[, "year"], x[, "fleet"], x[, "age"])
    data$weight <- as.numeric(weights$weight[match(cell(data$aux), cell(weights))])
  }
  conf <- loadConf(data, list.files(folder, "[.]cfg$", full.names = TRUE))
  if (all(is.na(conf$keyStockWeightMean))) conf$stockWeightModel <- 0 # as the fit that SAM saved has it
  list(data = data, conf = conf)
}

fit_case <- function(folder, recruitment = numeric()) {
  case <- read_case(folder)
  starts <- defpar(case$data, case$conf)
  map <- list()
  if (length(recruitment)) {
    starts$rec_pars <- recruitment
    map$rec_pars <- factor(recruitment * NA)
  }
  sam.fit(case$data, case$conf, starts, map = map, silent = TRUE)
}

stage <- function(name, work, figure = function(found) 0) {
  found <- try(work, silent = TRUE)
  value <- if (inherits(found, "try-error")) NaN else figure(found)
  cat(sprintf("\nstage %s %.3f %.8f\n", name, sum(proc.time()[1:2]), value))
  flush(stdout())
  found
}

if (sys.nframe() == 0) {
  given <- commandArgs(TRUE)
  fixed <- as.numeric(given[-(1:3)])
  objective <- function(fit) fit$opt$objective
  fit <- stage("fit", fit_case(given[1], fixed), objective)
  if (given[3] == "True") {
    stage("peels", retro(fit, 5, ncores = 1, silent = TRUE), function(peels) mohn(peels)[["SSB"]])
    stage("surveys", leaveout(fit, ncores = 1, silent = TRUE))
    stage("residuals", residuals(fit, trace = 0))
    stage("forecast", forecast(fit, fscale = rep(1, 4)))
  }
  stage("refit", fit_case(given[2], fixed), objective)
}
