# A simulated stock, the one of age_structured.toml. The data describe no real stock.
1 2 0.5 0.4  # reference points: MSY, an SPR of 50 %, a biomass of 40 %
0 0 0 0 0 0 0 0 0 0 1  # in the conditions of the last year
1 10 1  # ten years at the SPR target
0 0 0 0 0 0 0
1 0.4 0.1 0.95  # the 40-10 rule, with a buffer
3 3 0 1 0
2050 0 0 0 0 1 2  # no implementation error; catch as dead weight
-9999 0  # no caps by fleet
-9999 0  # or by area
-9999 0  # no allocations
2  # fixed catches: year, season, fleet, tonnes
-9999 0 0 0
999
