# A simulated stock, the one of age_structured.toml. The data describe no real stock.
0 1 1  # growth curves; one pattern; one platoon
4 1 1 0  # one settlement,
1 1 1 0  # in January at age 0
1 1  # one design of one block
2005 -2
1 1 1 1 1 1  # the lines of time-varying parameters are given
0  # constant M
1 0 999 -999 0  # von Bertalanffy growth from age 0
0 0  # CV by length
1 1 1 0 1  # maturity by length from age 1; fecundity by weight; no sex change; no offsets
# lower, upper, start, prior's mean, sd and type, phase, and seven settings for time variation
0.02 0.5 0.145 0 1 0 -1 0 0 0 0 0 0 0  # M
1 20 10 0 1 0 -1 0 0 0 0 0 0 0  # young length
30 60 48 0 1 0 -1 0 0 0 0 0 0 0  # old length
0.05 0.5 0.21 0 1 0 -1 0 0 0 0 0 0 0  # k
0 1 0.1 0 1 0 -1 0 0 0 0 0 0 0  # young CV
0 1 0.1 0 1 0 -1 0 0 0 0 0 0 0  # old CV
0 1 1.7e-05 0 1 0 -1 0 0 0 0 0 0 0  # weight a
2 4 2.96 0 1 0 -1 0 0 0 0 0 0 0  # weight b
20 50 37 0 1 0 -1 0 0 0 0 0 0 0  # length at half maturity
-2 0 -0.5 0 1 0 -1 0 0 0 0 0 0 0  # its slope
0 2 1 0 1 0 -1 0 0 0 0 0 0 0  # eggs per kg
-1 1 0 0 1 0 -1 0 0 0 0 0 0 0  # their slope
0.1 10 1 0 1 0 -1 0 0 0 0 0 0 0  # cohort growth
0 1 0.5 0 1 0 -1 0 0 0 0 0 0 0  # fraction female
0 0 0 0 0 0 0 0 0 0  # no seasonal effects
3 0 0  # Beverton-Holt
8 15 11 0 1 0 1 0 0 0 0 0 0 0  # log R0
0.2 1 0.72 0 1 0 -1 0 0 0 0 0 0 0  # steepness
0.1 2 0.6 0 1 0 -1 0 0 0 0 0 0 0  # sigma
-1 1 0 0 1 0 -1 0 0 0 0 0 0 0  # regime
-1 1 0 0 1 0 -1 0 0 0 0 0 0 0  # autocorrelation
2 1985 2020 2  # recruitment deviations
1 0 -4 0 1 1975 1985 2015 2024 0.9 0 -5 5 0  # the bias ramp
0.2 -2000  # no ballpark
3 2.9 4  # F is solved from the catch
2 1 0 0 0 1  # the survey's catchability floats
-9999 0 0 0 0 0
-10 10 0 0 1 0 -1 0 0 0 0 0 0 0  # log q
0 0 0 0  # by length: the survey is logistic
1 0 0 0
12 0 0 0  # by age: the trawl is logistic
0 0 0 0
10 50 28 0 1 0 -1 0 0 0 0 0 0 0  # survey length at half
1 20 8 0 1 0 -1 0 0 0 0 0 0 0  # its width
1 15 6 0 1 0 2 0 0 0 0 0 1 2  # trawl age at half
0.5 10 3 0 1 0 2 0 0 0 0 0 0 0  # its width
1 15 6 0 1 0 2  # trawl age at half from 2005
0 0  # no 2D deviations or tags
-9999 0 0  # no variance adjustments
1 1
-9999 0 0 0 0  # no lambdas
0 999
