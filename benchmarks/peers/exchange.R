# Arrays come as doubles: the rank, the dimensions, then the values.
take <- function(name) {
  values <- readBin(name, "double", file.size(name) / 8)
  values[is.nan(values)] <- NA
  array(values[-seq_len(1 + values[1])], values[1 + seq_len(values[1])])
}
give <- function(...) writeBin(as.double(c(...)), "result")
cpu <- function(work) sum(system.time(work)[1:2])
arguments <- commandArgs(trailingOnly = TRUE)
set.seed(1)
