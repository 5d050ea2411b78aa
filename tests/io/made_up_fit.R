# Writes made_up_fit.rds, which has the form of a saved SAM fit and made-up numbers. Run it in this folder.
years <- 2001:2008
by_age <- function(values, rows = years) matrix(values, length(rows), 3, TRUE, list(rows, 1:3))
aux <- as.matrix(rbind(
  expand.grid(year = years[-8], fleet = 1, age = 1:3), expand.grid(year = years[-1], fleet = 2, age = 1:2)
))
observed <- 100 + 10 * aux[, "fleet"] + aux[, "age"] + (aux[, "year"] - 2000) / 10
observed[2] <- NA
data <- list(
  fleetTypes = c(0L, 2L), sampleTimes = c(0, 0.25), years = years, aux = aux, logobs = log(observed),
  weight = ifelse(aux[, "fleet"] == 2 & aux[, "year"] == 2003, 4, NA), idxCor = matrix(NA_integer_, 2, 8),
  propMat = by_age(c(0, 0.5, 1)), stockMeanWeight = by_age(1:3), natMor = as.data.frame(by_age(0.2)),
  catchMeanWeight = by_age(2:4, years[-8]), landMeanWeight = by_age(2:4, years[-8]),
  landFrac = by_age(c(0.5, 1, 1), years[-8]), propF = by_age(0), propM = by_age(0)
)
attr(data, "fleetNames") <- c("Residual catch", "Spring")
conf <- list(
  minAge = 1, maxAge = 3, keyLogFsta = rbind(c(0, 1, 1), -1), keyLogFpar = rbind(-1, c(0, 1, -1)),
  obsCorStruct = factor(c("ID", "ID"), c("ID", "AR", "US")), stockRecruitmentModelCode = 61, fbarRange = 2:3,
  keyScaledYears = numeric(0), seasonFirstYear = -Inf
)
pl <- list(
  logFpar = c(-1, -1), logSdLogN = log(c(0.5, 0.01)), rec_pars = c(6, 7),
  logF = matrix(-(1:16) / 10, 2), logN = matrix(6 + (1:24) / 100, 3)
)
frame <- compiler::cmpfun(function(map) if (length(map)) environment())
environment(frame) <- baseenv()
env <- local(frame(list(logFpar = factor(c(1, 1)), logSdLogN = factor(c(1, NA)), rec_pars = factor(c(NA, NA)))))
env$raw <- as.raw(1:5)
env$fn <- compiler::cmpfun(function(x = structure(1, a = 2)) for (i in x) if (i) stop("this must never run") else sum(i))
environment(env$fn) <- baseenv()
fit <- list(obj = list(fn = compiler::cmpfun(stats::median.default), env = env), pl = pl, data = data, conf = conf)
saveRDS(structure(c(fit, list(opt = list(objective = 12.5))), class = "sam"), "made_up_fit.rds")
