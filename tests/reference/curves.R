# Writes curves.json: spatstat's summary functions of the example data. Run it in this folder; it needs jsonlite too.
suppressMessages(library(spatstat))

example <- function(name) {
  table <- read.csv(sprintf("../../gibbsglm/datasets/files/%s.csv", name))
  wkt <- readLines(sprintf("../../gibbsglm/datasets/files/%s.wkt", name))
  corners <- matrix(as.numeric(regmatches(wkt, gregexpr("-?[0-9.]+", wkt))[[1]]), ncol = 2, byrow = TRUE)[-1, ]
  if (sum(corners[, 1] * corners[c(2:nrow(corners), 1), 2] - corners[, 2] * corners[c(2:nrow(corners), 1), 1]) < 0)
    corners <- corners[nrow(corners):1, ]
  ppp(table$x, table$y, window = rescue.rectangle(owin(poly = list(x = corners[, 1], y = corners[, 2]))),
      marks = if (ncol(table) > 2) factor(table[[3]]))
}

found <- list()
for (name in c("amacrine", "ants")) {
  X <- example(name)
  U <- unmark(X)
  a <- levels(marks(X))[1]
  b <- levels(marks(X))[2]
  width <- diff(X$window$xrange)
  tilt <- function(P) npoints(P) / area(P) * exp((P$x - X$window$xrange[1]) / width - 0.5)
  A <- X[marks(X) == a]
  B <- X[marks(X) == b]
  r <- seq(0, width / pi / 4, length.out = 2001)  # no distance between rounded coordinates falls on these
  at <- c(801, 1201, 1601, 2001)
  own <- list(r = r[at])
  for (pair in list(c("isotropic", "iso"), c("translation", "trans"), c("border", "border"))) {
    keep <- function(key, f) own[[paste(key, pair[1])]] <<- f[[pair[2]]][at]
    keep("K", Kest(U, r = r, correction = pair[1]))
    keep("Kinhom", Kinhom(U, tilt(U), r = r, correction = pair[1], renormalise = FALSE))
    keep("Kcross", Kcross(X, a, b, r = r, correction = pair[1]))
    keep("Kcross.inhom", Kcross.inhom(X, a, b, tilt(A), tilt(B), r = r, correction = pair[1]))
    keep("Kcross.inhom reversed", Kcross.inhom(X, b, a, tilt(B), tilt(A), r = r, correction = pair[1]))
  }
  own[["Kinhom renormalised"]] <- Kinhom(U, tilt(U), r = r, correction = "isotropic")$iso[at]
  own[["pcfinhom"]] <- pcfinhom(U, tilt(U), r = r, correction = "isotropic", renormalise = FALSE,
                                bw = width / 100 / sqrt(5))$iso[at]
  r <- r / 2
  for (pair in list(c("kaplan-meier", "km"), c("border", "rs"))) {
    own[[paste("G", pair[1])]] <- Gest(U, r = r, correction = pair[2])[[pair[2]]][at]
    own[[paste("F", pair[1])]] <- Fest(U, eps = width / 1000, r = r, correction = pair[2])[[pair[2]]][at]
  }
  own[["J kaplan-meier"]] <- Jest(U, eps = width / 1000, r = r, correction = "km")$km[at]
  found[[name]] <- own
}
rows <- sapply(found, function(own) sprintf("{\n%s\n}", paste0(
  '  "', names(own), '": ', sapply(own, jsonlite::toJSON, digits = I(12)), collapse = ",\n")))
writeLines(sprintf("{%s}", paste0('"', names(found), '": ', rows, collapse = ",\n")), "curves.json")
