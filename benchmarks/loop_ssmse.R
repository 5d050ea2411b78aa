# SSMSE's cod example with SS3, for closed_loop.py: Rscript benchmarks/loop_ssmse.R PATH_TO_SS3 REPLICATES DIR
#
# It writes DIR/paths.csv with the operating model's biomass and catch, and DIR/seconds.txt with the processor time.

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) != 3) stop("Give SS3's path, the number of replicates and a folder.")
ss3 <- normalizePath(arguments[1], mustWork = TRUE)
utils::assignInNamespace("get_bin", function(...) ss3, "SSMSE")
dir.create(file.path(arguments[3], "results"), recursive = TRUE)
setwd(arguments[3])

cod <- system.file("extdata", "models", "cod", package = "SSMSE")
writeLines(cod, "model.txt")
recruits <- selectivity <- SSMSE::create_future_om_list()[[1]]
change <- list(last_yr_orig_val = 100, first_yr_final_val = 101, ts_param = "sd")
recruits[c("pars", "scen")] <- list("rec_devs", c("replicate", "all"))
recruits$input[c(names(change), "first_yr_averaging", "last_yr_averaging", "value")] <- c(change, 1, 100, NA)
selectivity$scen[2] <- "all"
selectivity$input[c(names(change), "value")] <- c(change, 0.2)
sampling <- SSMSE::create_sample_struct(dat = file.path(cod, "ss3.dat"), nyrs = 6)
sampling$lencomp <- NULL

took <- system.time(SSMSE::run_SSMSE(
  scen_name_vec = "h-ctl", out_dir_scen_vec = "results", iter_vec = as.integer(arguments[2]), OM_name_vec = NULL,
  OM_in_dir_vec = cod, EM_name_vec = "cod", MS_vec = "EM", nyrs_vec = 6, nyrs_assess_vec = 3,
  future_om_list = list(recruits, selectivity), sample_struct_list = list(sampling), seed = 12345
))
writeLines(format(sum(took[c("user.self", "sys.self", "user.child", "sys.child")])), "seconds.txt")
series <- SSMSE::SSMSE_summary_all("results")$ts
truth <- series[grepl("_OM$", series$model_run) & series$year > 100, ]
write.csv(
  data.frame(replicate = truth$iteration, year = truth$year, spawning_biomass = truth$SpawnBio, catch = truth$retainB_1),
  "paths.csv", row.names = FALSE
)
