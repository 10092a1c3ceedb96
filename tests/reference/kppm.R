# Writes kppm.json. Run it in this folder; it needs the R packages spatstat and jsonlite, and takes a few minutes.
suppressMessages(library(spatstat))

families <- c(Thomas = "Thomas", MaternCluster = "MatClust", CauchyCluster = "Cauchy", LogGaussian = "LGCP")
sets <- list(
  redwood = list(points = redwood, maps = NULL, trend = "x"),
  bei = list(points = bei, maps = bei.extra, trend = "elev + grad"),
  gorillas = list(points = unmark(gorillas), maps = gorillas.extra, trend = "elevation + waterdist")
)

case <- function(name, term, method, radius) {
  set <- sets[[name]]
  spatstat.options(npixel = if (method == "likelihood") 512 else 128)  # its integral over pairs needs finer pixels
  options <- list(set$points, as.formula(paste("~", set$trend)), families[[term]], data = set$maps, rmax = radius)
  if (method == "likelihood") options <- c(options, method = "clik2", weightfun = function(d) as.numeric(d <= radius))
  seconds <- system.time({
    fit <- suppressWarnings(do.call(kppm, options))
    errors <- sqrt(diag(vcov(fit, verbose = FALSE)))
  })
  list(
    data = name, formula = paste0("~ ", set$trend, " + ", term, "()"), method = method, radius = radius,
    params = unname(coef(fit)), bse = unname(errors), clustering = unname(fit$clustpar),
    seconds = seconds[["user.self"]] + seconds[["sys.self"]]
  )
}

cases <- list(
  case("bei", "Thomas", "contrast", 125), case("bei", "LogGaussian", "contrast", 125),
  case("bei", "Thomas", "likelihood", 62.5),
  case("gorillas", "Thomas", "contrast", 1000), case("gorillas", "CauchyCluster", "contrast", 1000),
  case("gorillas", "Thomas", "likelihood", 1000)
)
for (term in names(families)) {
  for (method in c("contrast", "likelihood")) cases <- c(cases, list(case("redwood", term, method, 0.245)))
}
jsonlite::write_json(
  list(version = as.character(packageVersion("spatstat.model")), cases = cases),
  "kppm.json", auto_unbox = TRUE, digits = I(7), pretty = TRUE
)
