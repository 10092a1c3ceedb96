# Rscript bam.R CELLS.csv: fit counts n at x, y by the other columns and a Gaussian-process smooth.
# Prints their estimates, their standard errors, and the CPU time of the fit.
suppressMessages(library(mgcv))
cells <- read.csv(commandArgs(TRUE)[1])
terms <- setdiff(names(cells), c("n", "x", "y"))
formula <- reformulate(c(terms, 's(x, y, bs = "gp", k = 200)'), "n")
time <- system.time(fit <- suppressWarnings(bam(formula, poisson, cells, discrete = TRUE)))
cat(coef(fit)[terms], sqrt(diag(vcov(fit)))[terms], sum(time[1:2]))
