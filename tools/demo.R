library(svystage)
pupils <- nlme::MathAchieve
parts <- BW2stageSRS(pupils$MathAch, pupils$School)
print(parts)
print(clusOpt2(500, 20, parts[["delta"]], parts[["unit relvar"]], parts[["k"]], tot.cost = 50000))
