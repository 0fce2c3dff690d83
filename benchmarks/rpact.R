# Time rpact's simulation of three arms, dropping one at each of three analyses.
# Prints the seconds for one trial. rpact also runs a closed test, so it does more for each.
suppressMessages(library(rpact))
trials <- 1000
design <- getDesignInverseNormal(kMax = 3, alpha = 0.025, typeOfDesign = "OF")
drop_the_loser <- function(effectVector, stage) rank(-effectVector, na.last = TRUE) <= 3 - stage
seconds <- system.time(getSimulationMultiArmMeans(
  design, activeArms = 3, typeOfShape = "userDefined", stDev = 1,
  effectMatrix = matrix(c(0.193, 0.032, 0.032), nrow = 1), plannedSubjects = 206 * 1:3,
  typeOfSelection = "userDefined", selectArmsFunction = drop_the_loser, successCriterion = "all",
  maxNumberOfIterations = trials, seed = 1
))[["elapsed"]]
cat(seconds / trials, "\n")
