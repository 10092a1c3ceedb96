# One timing of spatstat on its own copy of the data, printed in CPU seconds: Rscript geometry.R WORK [LONGEST_DISTANCE]
suppressMessages(library(spatstat))
args <- commandArgs(TRUE)
fires <- unmark(clmfires)
gold <- murchison$gold
faults <- murchison$faults

run <- switch(args[1],
  faults = function() ppm(gold ~ faults, data = list(faults = distfun(faults)), nd = 400),
  isotropic = ,
  translation = function() Lest(fires, r = seq(0, as.numeric(args[2]), length.out = 129), correction = args[1])
)
cat(sum(system.time(run())[c("user.self", "sys.self")]), "\n")
