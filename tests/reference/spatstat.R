# Writes spatstat.json. Run it in this folder; it needs the R packages spatstat and jsonlite.
suppressMessages(library(spatstat))
set.seed(1)

read_pattern <- function(name, window) {
  table <- read.csv(file.path("../../gibbsglm/datasets/files", paste0(name, ".csv")))
  ppp(table$x, table$y, window = window)
}

curves <- function(points, step) {
  r <- step * (0:10)
  k <- Kest(points, r = r, correction = "isotropic")
  n <- npoints(points)
  weights <- edge.Trans(points, exact = TRUE) * (1 - diag(n))  # Kest itself takes a polygon's overlaps from pixels
  translation <- sapply(r, function(s) sum(weights[pairdist(points) <= s])) * area(points) / (n * (n - 1))
  fine <- seq(0, max(r), length.out = 20001)
  g <- Gest(points, r = fine, correction = "km")
  list(r = r, isotropic = k$iso, translation = translation, G = g$km[seq(1, 20001, by = 2000)])
}

strauss <- function(beta, gamma, r, side, size) {
  draws <- rStrauss(beta, gamma, r, square(side), expand = FALSE, nsim = size)
  values <- cbind(sapply(draws, npoints), sapply(draws, function(one) sum(dist(coords(one)) <= r)))
  list(beta = beta, gamma = gamma, r = r, side = side, size = size, mean = colMeans(values), sd = apply(values, 2, sd))
}

nests <- affine(Window(ants), diag(0.5, 2))
jsonlite::write_json(
  list(
    version = as.character(packageVersion("spatstat")),
    curves = list(numata = curves(read_pattern("numata", square(10)), 0.1013), ants = curves(read_pattern("ants", nests), 5.013)),
    strauss = list(strauss(2, 0.3, 0.7, 10, 10000), strauss(100, 0.1, 0.05, 1, 10000), strauss(100, 0, 0.05, 1, 10000))
  ),
  "spatstat.json", auto_unbox = TRUE, digits = 10, pretty = TRUE
)
