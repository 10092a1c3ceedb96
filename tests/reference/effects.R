# Writes effects.json: spatstat's predictions, effects and influence for the example data. Run it in this folder.
suppressMessages(library(spatstat))

example <- function(name, window) {
  table <- read.csv(sprintf("../../gibbsglm/datasets/files/%s.csv", name))
  ppp(table$x, table$y, window = window)
}
pines <- example("swedishpines", owin(c(0, 9.6), c(0, 10)))
places <- data.frame(x = c(1.23, 4.81, 7.77, 3.14), y = c(2.34, 5.03, 8.11, 6.66))
at_places <- ppp(places$x, places$y, window = Window(pines))
on_grid <- function(k) quadscheme(pines, as.ppp(gridcentres(Window(pines), k, k), Window(pines)), ntile = k)

diagnostics <- function(fit) {
  found <- ppmInfluence(fit)
  list(coef = unname(coef(fit)), influence = marks(as.ppp(found$influence)),
       dfbeta = unname(as.matrix(found$dfbetas$discrete)[is.data(quad.ppm(fit)), ]),
       leverage = as.function(found$leverage)(places$x, places$y))
}

poisson <- ppm(on_grid(200) ~ x + I(x^2) + y)
errors <- predict(poisson, locations = at_places, se = TRUE)
effect <- effectfun(poisson, "x", y = 3, se.fit = TRUE, nvalues = 129)[seq(1, 129, by = 16), ]
partial <- parres(poisson, "x", bw = 0.6, smooth.effect = FALSE, n = 513, from = 0, to = 9.6)
inner <- seq(65, 449, by = 64)
found <- list(
  places = as.matrix(places),
  poisson = c(diagnostics(poisson), list(
    mean = as.numeric(errors$estimate), se = as.numeric(errors$se),
    effect = as.list(as.data.frame(effect)), parres = list(x = partial$x[inner], h = partial$h[inner], fit = partial$fit[inner]))),
  strauss = diagnostics(ppm(on_grid(100) ~ x, Strauss(0.75), rbord = 0.75)),
  geyer = diagnostics(ppm(on_grid(56) ~ 1, Geyer(0.55, 1), correction = "none"))
)
writeLines(jsonlite::toJSON(found, digits = I(6), auto_unbox = TRUE), "effects.json")
