# Time rpact's two survival simulators on the trials of features.py. Prints the seconds for a trial.
suppressMessages(library(rpact))
per_trial <- function(trials, run) system.time(run(trials))[["elapsed"]] / trials
drop_the_loser <- function(effectVector, stage) rank(-effectVector, na.last = TRUE) <= 3 - stage
multi_arm <- per_trial(300, function(trials) getSimulationMultiArmSurvival(
  getDesignInverseNormal(kMax = 3, alpha = 0.025, typeOfDesign = "OF"), activeArms = 3,
  typeOfShape = "userDefined", effectMatrix = matrix(c(0.7, 1, 1), nrow = 1), directionUpper = FALSE,
  plannedEvents = c(224, 336, 392), typeOfSelection = "userDefined",
  selectArmsFunction = drop_the_loser, successCriterion = "all", maxNumberOfIterations = trials, seed = 1
))
two_arm <- per_trial(3000, function(trials) getSimulationSurvival(
  getDesignGroupSequential(kMax = 3, alpha = 0.025, typeOfDesign = "OF"), hazardRatio = 0.7, median2 = 12,
  directionUpper = FALSE, accrualTime = c(0, 24), maxNumberOfSubjects = 510,
  plannedEvents = c(112, 224, 336), maxNumberOfIterations = trials, seed = 1
))
cat(multi_arm, two_arm, "\n")
