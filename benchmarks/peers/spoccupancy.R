source("exchange.R")
suppressMessages(library(spOccupancy))
x <- setNames(as.data.frame(take("x")), strsplit(arguments[1], ",")[[1]])
visits <- c(as.list(x), if (file.exists("date")) list(date = take("date")))
# The model is not spatial, but the function asks for coordinates.
data <- list(y = take("y"), occ.covs = x, det.covs = visits, coords = cbind(seq_len(nrow(x)), 0))
iterations <- as.integer(arguments[5])
seconds <- cpu(fit <- lfMsPGOcc(
  as.formula(arguments[2]), as.formula(arguments[3]), data, n.factors = as.integer(arguments[4]),
  n.samples = iterations, n.burn = iterations / 4, n.thin = 5, verbose = FALSE
))
give(seconds, fit$lambda.samples)
