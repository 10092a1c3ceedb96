# spatstat's side of measures.py. Rscript measures.R FILE REACH NAME... prints each name and its CPU seconds.
suppressMessages(library(spatstat))
given <- commandArgs(TRUE)
table <- read.csv(given[1])
X <- ppp(table$x, table$y, c(0, 1), c(0, 1), check = FALSE)
sized <- X %mark% table$size
a <- X[table$type == "a"]
b <- X[table$type == "b"]
r <- seq(0, as.numeric(given[2]), length.out = 129)
near <- r * 0.3
lambda <- npoints(X) * exp(X$x) / (exp(1) - 1)
few <- X[seq(1, npoints(X), 10)]

work <- list(
  nearest = function() nndist(X),
  fifth = function() nndist(X, k = 5),
  cross = function() nncross(a, b, what = "dist"),
  clark_evans = function() clarkevans(X, correction = "Donnelly"),
  quadrats = function() quadrat.test(X, 10, 10),
  bandwidth = function() bw.ppl(few),
  left_out = function() density(X, 0.01, at = "points"),
  correlation = function() markcorr(sized, r = r, correction = "isotropic"),
  variogram = function() markvario(sized, r = r, correction = "isotropic"),
  G = function() Ginhom(X, lambda, lmin = 0.999 * min(lambda), r = near),
  F = function() Finhom(X, lambda, lmin = 0.999 * min(lambda), r = near),
  J = function() Jinhom(X, lambda, lmin = 0.999 * min(lambda), r = near)
)
for (name in given[-(1:2)]) {
  seconds <- function() sum(system.time(suppressWarnings(work[[name]]()))[1:2])
  first <- seconds()
  cat(name, if (first < 2) min(first, seconds(), seconds()) else first, "\n")
}
