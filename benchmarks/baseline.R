# Time the paper's method: the integrals in the file, by pmvnorm at its default settings.
# Prints the median seconds spent inside pmvnorm, the power, and the number of integrals.
library(mvtnorm)
arguments <- commandArgs(trailingOnly = TRUE)
terms <- dget(arguments[1])
set.seed(1)
one_evaluation <- function() {
  seconds <- 0
  power <- 0
  for (term in terms) {
    started <- Sys.time()
    p <- pmvnorm(term$lower, term$upper, term$mean, sigma = term$sigma)
    seconds <- seconds + as.numeric(Sys.time() - started, units = "secs")
    power <- power + term$weight * c(p)
  }
  c(seconds, power)
}
runs <- replicate(as.integer(arguments[2]), one_evaluation())
cat(median(runs[1, ]), sprintf("%.10f", runs[2, 1]), length(terms), "\n")
