# A simulated stock, the one of age_structured.toml. The data describe no real stock.
data.ss control.ss
0 0 1 0 0 0  # no par file; display and report settings
0 1  # priors of estimated parameters only; soft bounds
1 10  # data files to write; last phase
0 1 0  # MCMC burn-in and thinning; no jitter
-1 -2 0  # report every year
0.0001 0 1  # convergence; no peel; summary age
1 1 4 1 0  # depletion of unfished; 1 - SPR; exploitation rate
0 0 -1 0
3.30
