source("exchange.R")
suppressMessages(library(rjags))
y <- take("y")
observed <- 1 + y[, , , 1] + 2 * y[, , , 2] + 4 * y[, , , 3]
visits <- which(!is.na(observed), arr.ind = TRUE)
data <- list(
  y = observed[visits], site = visits[, 1], season = visits[, 2], n_visits = nrow(visits),
  urb = as.vector(take("urb")), n_sites = dim(y)[1], n_seasons = dim(y)[2],
  Z = outer(0:7, 0:2, function(state, s) state %/% 2^s %% 2),
  other = rbind(c(2, 3), c(1, 3), c(1, 2)),
  allowed = outer(0:7, 0:7, function(z, h) 1 * (bitwAnd(z, h) == h))
)
seen <- apply(y, c(1, 2, 4), function(visits) any(visits == 1, na.rm = TRUE))
naive <- 1 + seen[, , 1] + 2 * seen[, , 2] + 4 * seen[, , 3]
start <- list(z = naive, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
model <- jags.model("m3.jags", data, start, n.adapt = 200, quiet = TRUE)
update(model, 300, progress.bar = "none")
seconds <- cpu(draws <- coda.samples(model, "b", as.integer(arguments[1]), progress.bar = "none"))
give(seconds, draws[[1]][, sprintf("b[%d]", 1:35)])
