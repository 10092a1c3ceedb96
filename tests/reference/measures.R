# Writes measures.json: spatstat's first looks at the example data. Run it in this folder; it needs jsonlite too.
suppressMessages(library(spatstat))

example <- function(name) {
  table <- read.csv(sprintf("../../gibbsglm/datasets/files/%s.csv", name))
  wkt <- readLines(sprintf("../../gibbsglm/datasets/files/%s.wkt", name))
  corners <- matrix(as.numeric(regmatches(wkt, gregexpr("-?[0-9.]+", wkt))[[1]]), ncol = 2, byrow = TRUE)[-1, ]
  if (sum(corners[, 1] * corners[c(2:nrow(corners), 1), 2] - corners[, 2] * corners[c(2:nrow(corners), 1), 1]) < 0)
    corners <- corners[nrow(corners):1, ]
  ppp(table$x, table$y, window = rescue.rectangle(owin(poly = list(x = corners[, 1], y = corners[, 2]))),
      marks = if (ncol(table) > 2) (if (is.numeric(table[[3]])) table[[3]] else factor(table[[3]])))
}

found <- list()
for (name in c("amacrine", "ants", "redwood", "longleaf")) {
  X <- example(name)
  U <- unmark(X)
  width <- diff(X$window$xrange)
  own <- list(third = nndist(U, k = 3)[1:10], clark_evans = as.list(clarkevans(U)))
  if (is.multitype(X)) own$to_second <- nndist(X, by = marks(X))[1:10, 2]
  test <- suppressWarnings(quadrat.test(U, 4, 3))
  own$quadrats <- c(test$statistic, test$parameter, test$p.value)
  own$left_out <- density(U, width / 10, at = "points", dimyx = 800)[1:10]
  if (name %in% c("redwood", "longleaf")) {
    own$bandwidth <- as.numeric(bw.ppl(U, sigma = width * exp(seq(log(0.01), log(0.1), length.out = 60))))
    test <- suppressWarnings(quadrat.test(ppm(U ~ x + y, nd = 120), 4, 3))
    own$quadrats_of_fit <- c(test$statistic, test$parameter, test$p.value)
  }
  tilt <- npoints(U) / area(U) * exp((U$x - X$window$xrange[1]) / width - 0.5)
  r <- seq(0, sqrt(area(U) / npoints(U)) * pi / 4, length.out = 101)
  at <- c(41, 61, 81, 101)
  own$r <- r[at]
  own$lmin <- 0.9 * min(tilt)
  own$G <- Ginhom(U, tilt, lmin = own$lmin, r = r)$bord[at]
  own$F <- Finhom(U, tilt, lmin = own$lmin, r = r, eps = width / 256)$bord[at]
  own$J <- Jinhom(U, tilt, lmin = own$lmin, r = r, eps = width / 256)$bord[at]
  found[[name]] <- own
}
for (name in c("spruces", "longleaf", "ants", "amacrine")) {
  X <- example(name)
  r <- seq(0, diff(X$window$yrange) / 4, length.out = 513)
  at <- c(129, 257, 385)
  own <- list(r = r[at], bandwidth = r[65])
  smooth <- list(X, r = r, correction = c("isotropic", "translate"), kernel = "epanechnikov", bw = r[65] / sqrt(5))
  k <- do.call(markcorr, smooth)
  own[c("k isotropic", "k translation")] <- list(k$iso[at], k$trans[at])
  if (!is.multitype(X)) own$gamma <- do.call(markvario, smooth)$iso[at]
  found[[paste("marks of", name)]] <- own
}
rows <- sapply(found, function(own) sprintf("{\n%s\n}", paste0(
  '  "', names(own), '": ', sapply(own, jsonlite::toJSON, digits = I(12), auto_unbox = TRUE), collapse = ",\n")))
writeLines(sprintf("{%s}", paste0('"', names(found), '": ', rows, collapse = ",\n")), "measures.json")
