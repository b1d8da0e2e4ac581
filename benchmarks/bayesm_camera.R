# Sample the camera data with bayesm's default priors. Arguments: the number of sweeps, and a CSV file for the draws
# of the means and the sds, less the first quarter. It prints the CPU seconds.
library(bayesm)
arguments <- commandArgs(trailingOnly = TRUE)
sweeps <- as.integer(arguments[1])
data(camera)
set.seed(1)
invisible(capture.output(seconds <- system.time(found <- rhierMnlRwMixture(
  Data = list(p = 5, lgtdata = camera), Prior = list(ncomp = 1), Mcmc = list(R = sweeps, keep = 5, nprint = 0)
))))
draws <- t(sapply(found$nmix$compdraw, function(draw) {
  c(draw[[1]]$mu, sqrt(diag(crossprod(solve(draw[[1]]$rooti)))))
}))
write.csv(draws[-seq_len(nrow(draws) / 4), ], arguments[2], row.names = FALSE)
cat(seconds[["user.self"]] + seconds[["sys.self"]])
