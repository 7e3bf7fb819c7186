# Simulates trial.csv, and stores what R's survival package makes of it in answers.csv. Run it in this folder.
library(survival)
set.seed(1)
n <- 500
arm <- rbinom(n, 1, 0.4)
first <- ceiling(rweibull(n, 1.3, 300 + 120 * arm))
other <- ceiling(rexp(n, 1 / 900))
censored <- ceiling(runif(n, 30, 900))
time <- pmin(first, other, censored)
cause <- ifelse(time == first, 1, ifelse(time == other, 2, 0))
entry <- ifelse(arm == 0 & runif(n) < 0.5, floor(runif(n, 1, 150)), 0)
trial <- data.frame(arm, entry, time, cause)[time > entry, ]
write.csv(trial, "trial.csv", row.names = FALSE)

horizon <- 365
answers <- NULL
keep <- function(analysis, quantity, values) {
  answers <<- rbind(answers, data.frame(analysis, quantity, trial = values[2], control = values[1]))
}
for (analysis in c("plain", "entry")) {
  trial$start <- if (analysis == "entry") trial$entry else 0
  fit <- survfit(Surv(start, time, cause > 0) ~ arm, trial)
  means <- summary(fit, rmean = horizon)$table
  keep(analysis, "rmst", means[, "rmean"])
  keep(analysis, "rmst_se", means[, "se(rmean)"])
  keep(analysis, "survival", summary(fit, times = horizon)$surv)
  cox <- coxph(Surv(start, pmin(time, horizon), cause > 0 & time <= horizon) ~ arm, trial,
               weights = ifelse(arm == 1, 1, sum(arm) / sum(1 - arm)), ties = "efron", cluster = seq_along(arm))
  keep(analysis, "log_hazard_ratio", rep(coef(cox), 2))
  keep(analysis, "log_hazard_ratio_se", rep(sqrt(vcov(cox)), 2))
}
fit <- survfit(Surv(time, factor(cause)) ~ arm, trial)
lost <- matrix(summary(fit, rmean = horizon)$table[, "rmean"], 2)
at_horizon <- summary(fit, times = horizon)
keep("causes", "time_lost_1", lost[, 2])
keep("causes", "time_lost_2", lost[, 3])
keep("causes", "incidence", at_horizon$pstate[, 2])
keep("causes", "incidence_se", at_horizon$std.err[, 2])
write.csv(answers, "answers.csv", row.names = FALSE)
