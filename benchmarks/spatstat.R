# One timing of spatstat, printed as JSON: Rscript spatstat.R WORK FOLDER [POINTS SIDE]
suppressMessages(library(spatstat))
args <- commandArgs(TRUE)
work <- args[1]
folder <- args[2]

if (work == "export") {
  write <- function(table, name) write.table(table, file.path(folder, name), sep = ",", row.names = FALSE, col.names = FALSE)
  write(coords(bei), "bei.csv")
  for (name in names(bei.extra)) write(bei.extra[[name]]$v, paste0("bei_", name, ".csv"))
  cat(sprintf('{"version": "%s"}\n', packageVersion("spatstat.model")))
  quit()
}

pines <- rescale(swedishpines)
X <- pines
if (length(args) > 2) {
  xy <- matrix(readBin(args[3], "double", file.size(args[3]) / 8), ncol = 2, byrow = TRUE)
  X <- ppp(xy[, 1], xy[, 2], window = square(as.numeric(args[4])), check = FALSE)
}

fitted <- function(fit, errors = FALSE) list(params = unname(coef(fit)), bse = if (errors) unname(sqrt(diag(vcov(fit)))) else list())
grid <- function(X) quadscheme(X, gridcentres(Window(X), 50, 50), ntile = c(50, 50))
chain <- function(side, steps) {
  model <- list(cif = "strauss", par = list(beta = 3, gamma = 0.15, r = 0.7), w = square(side))
  start <- list(n.start = round(0.8 * side^2))
  list(points = npoints(rmh(model, start, list(nrep = steps, expand = 1), verbose = FALSE)), units = steps)
}
reprofile <- function(size) {
  best <- function(X) profilepl(data.frame(r = (25:120) / 100), Strauss, X ~ 1, correction = "none", verbose = FALSE)
  for (pattern in simulate(best(pines)$fit, size, progress = FALSE)) best(pattern)
  list(units = size + 1)
}

run <- switch(work,
  pines = function(X) fitted(ppm(grid(X), ~1, Strauss(0.7)), TRUE),
  stationary = function(X) fitted(ppm(X, ~1, Strauss(0.7)), TRUE),
  stationary_logi = function(X) fitted(ppm(X, ~1, Strauss(0.7), method = "logi"), TRUE),
  trend = function(X) fitted(ppm(X, ~ x + y, Strauss(0.7))),
  trend_logi = function(X) fitted(ppm(X, ~ x + y, Strauss(0.7), method = "logi")),
  pairpiece = function(X) fitted(ppm(X, ~1, PairPiece(c(0.35, 0.7, 1.05)))),
  softcore = function(X) fitted(ppm(X, ~1, Softcore(0.5), correction = "none")),
  area = function(X) fitted(ppm(X, ~1, AreaInter(0.35))),
  translation = function(X) fitted(ppm(X, ~1, Strauss(0.7), correction = "translate")),
  profile = function(X) {
    found <- profilepl(data.frame(r = seq(0.3, 1.25, length.out = 20)), Strauss, X ~ 1, verbose = FALSE)
    list(r = found$param$r[found$iopt])
  },
  geyer_trend = function(X) fitted(ppm(X, ~x, Geyer(0.5, 3))),
  geyer_two = function(X) fitted(ppm(X, ~1, Hybrid(Geyer(0.25, 2), Geyer(0.5, 3)))),
  geyer_profile = function(X) {
    found <- profilepl(expand.grid(r = c(0.2, 0.35, 0.5, 0.65, 0.8), sat = 1:4), Geyer, X ~ 1, verbose = FALSE)
    list(r = found$param$r[found$iopt])
  },
  sampler_small = function(X) chain(9.3, 4e6),
  sampler_large = function(X) chain(112, 2e5),
  bootstrap = function(X) reprofile(3)
)

set.seed(1)
invisible(vcov(ppm(pines, ~1, Strauss(0.7))))  # warm: the packages load their code on first use
seconds <- c()
repeat {
  seconds <- c(seconds, system.time(found <- run(X))[["elapsed"]])
  if (length(seconds) == 50 || sum(seconds) > 3) break
}
peak <- as.numeric(gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
cat(jsonlite::toJSON(c(found, seconds = min(seconds), gb = peak / 2^20), auto_unbox = TRUE, digits = 8), "\n")
