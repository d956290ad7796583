# Writes the R files in this folder, with base R alone: Rscript make.R
# The classes borrow unmarked's names and slots, so no package's code ends up in the files.
setClass("unmarkedFrameOccu", representation(y = "matrix", siteCovs = "ANY", obsCovs = "ANY"))
setClass("unmarkedFitOccu", representation(data = "ANY", formula = "ANY", nllFun = "ANY"))
setClass("unmarkedFitList", representation(fits = "list"))

sites <- data.frame(
  habitat = factor(c("edge", NA, "open"), levels = c("open", "forest", "edge")),
  year = factor(c(3, 1, 2), levels = c(3, 1, 2)),
  burnt = c(TRUE, NA, FALSE),
  name = c(iconv("Z\u00fcrich", "UTF-8", "latin1"), "a b?", NA),
  id = as.character(c(7L, NA, 9L)),
  day = as.Date(c("2024-05-01", NA, "2024-05-03")),
  time = as.POSIXct(c("2024-01-01 23:30", NA, "2024-07-01 00:00"), tz = "America/Chicago")
)
sites$elev <- scale(c(10, 20, 30))
sites$xy <- cbind(east = 1:3, north = 4:6)
visits <- data.frame(observer = factor(rep(c("zed", "amy"), 3), levels = c("zed", "amy")))
visits$wind <- scale(1:6, center = FALSE, scale = 2)

frame <- function(y, rows = c("A", "B", "C"), siteCovs = sites, obsCovs = visits) {
  y <- matrix(y, 3, byrow = TRUE, dimnames = list(rows, NULL))
  new("unmarkedFrameOccu", y = y, siteCovs = siteCovs, obsCovs = obsCovs)
}
fox <- frame(c(0L, 1L, 1L, NA, 0L, 0L))
hare <- frame(c(1, 1, 0, NA, 0, 2), c("C", "B", "A"), sites[3:1, ], NULL)

# A closure that holds an unevaluated promise, and bytecode.
close_over <- function(unused) compiler::cmpfun(function(x, ...) for (i in x) if (i) sum(i, -i))
fit <- function(data) new("unmarkedFitOccu", data = data, formula = ~1 ~ elev, nllFun = close_over(1 + 2))
in_base <- function(x) x
environment(in_base) <- .BaseNamespaceEnv
loop <- new.env()
loop$self <- loop

saveRDS(fox, "fox.rds")
saveRDS(list(fox = fox, hare = hare), "frames.rds", version = 2)
saveRDS(list(fox = fit(fox), hare = fit(hare)), "fits.rds")
saveRDS(new("unmarkedFitList", fits = list(null = fit(fox), full = fit(fox))), "candidates.rds")
clutter <- list(
  model = fit(fox), formula = y ~ x, in_base = in_base, loop = loop, bytes = as.raw(1:3),
  complex = 1i, call = expression(a + b), primitive = sum, table = table(1:2),
  other = structure(list(y = 1:3, qr = diag(2)), class = "lm")
)
workspace <- list2env(c(list(fox = fox), clutter))
save(list = ls(workspace), envir = workspace, file = "text.RData", ascii = TRUE, compress = TRUE)
for (i in 1:1100) workspace[[paste0("v", i)]] <- 1
workspace$long <- 1:2e9
save(list = ls(workspace), envir = workspace, file = "workspace.RData", compress = "xz")

at <- function(text, zone) as.POSIXct(text, tz = zone)
photos <- function(time) {
  table <- data.frame(Station = "A", Species = c("fox", "fox"))
  table$DateTimeOriginal <- time
  table
}
clock <- c("2024-03-09 23:30:00", "2024-03-11 00:30:00") # either side of the change to summer time
chicago <- photos(at(clock, "America/Chicago"))
london <- photos(at(clock, "Europe/London"))
utc <- photos(at(clock, "UTC"))
broken_down <- photos(strptime(clock, "%Y-%m-%d %H:%M:%S", tz = "UTC"))
zoneless <- chicago
attr(zoneless$DateTimeOriginal, "tzone") <- ""
cameras <- data.frame(
  Station = "A", Setup_date = at("2024-03-08 12:00", "America/Chicago"),
  Retrieval_date = as.Date("2024-03-12"), habitat = sites$habitat[1]
)
reports <- list(sites = sites)
save(chicago, london, utc, broken_down, zoneless, cameras, reports, in_base, file = "tables.RData")
