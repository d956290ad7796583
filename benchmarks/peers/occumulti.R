source("exchange.R")
suppressMessages(library(unmarked))
y <- take("y")
x <- take("x")
species <- list(bobcat = y[, , 1], coyote = y[, , 2], redfox = y[, , 3])
frame <- unmarkedFrameOccuMulti(species, siteCovs = data.frame(houses = x[, 1], trail = x[, 2]))
fit <- function(...) occuMulti(rep("~ trail", 3), rep(c("~ houses", "~ 1"), each = 3), frame, maxOrder = 2, ...)
loglik <- -fit()@negLogLike
from_ours <- -fit(starts = as.vector(take("ours")))@negLogLike
give(min(cpu(fit()), cpu(fit())), loglik, from_ours)
