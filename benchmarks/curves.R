# spatstat's side of curves.py. Rscript curves.R NAME REACH prints the CPU seconds of one piece of work.
suppressMessages(library(spatstat))
set.seed(1)
name <- commandArgs(TRUE)[1]
reach <- as.numeric(commandArgs(TRUE)[2])
r <- seq(0, reach, length.out = 129)
sloped <- function(count) rpoint(count, function(x, y) exp(x), exp(1))

work <- switch(name,
  fires_test = {
    fit <- ppm(unmark(clmfires) ~ 1)
    function() dclf.test(fit, Lest, r = r, correction = "isotropic", nsim = 3, verbose = FALSE)
  },
  vesicles = {
    fit <- ppm(vesicles ~ x + y, Hardcore(28))
    function() predict(fit, type = "intensity")
  },
  inhomogeneous = {
    X <- sloped(20000)
    fit <- ppm(X ~ x)
    function() Kinhom(X, fit, update = FALSE, r = r, correction = "isotropic", nlarge = Inf)
  },
  envelope = {
    fit <- ppm(sloped(2000) ~ x)
    function() envelope(fit, Lest, r = r, correction = "isotropic", nsim = 39, verbose = FALSE)
  },
  refitted = {
    fit <- ppm(sloped(2000) ~ x)
    function() envelope(fit, Linhom, lambda = fit, r = r, correction = "isotropic", nsim = 39, verbose = FALSE)
  },
  types = {
    X <- lansing
    function() alltypes(X, Lcross, r = r, correction = "isotropic", envelope = TRUE, nsim = 3, verb = FALSE)
  }
)
cat("\n", sum(system.time(suppressWarnings(work()))[1:2]), "\n")
