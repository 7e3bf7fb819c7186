# Reproduces the weighted curves, medians and hazard ratios of the report from analysis.csv, which lies beside this
# file. Run it with: Rscript analysis.R
library(survival)

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- if (length(script)) dirname(gsub("~+~", " ", script[1], fixed = TRUE)) else "."
patients <- read.csv(file.path(folder, "analysis.csv"), fileEncoding = "UTF-8-BOM", check.names = FALSE)
patients <- patients[patients$baseline_weight > 0, ]
patients$treated <- as.integer(patients$group == "trial")

figures <- NULL
pdf(file.path(folder, "analysis_curves.pdf"))
for (name in unique(patients$outcome)) {
  rows <- patients[patients$outcome == name, ]
  if (!"time" %in% names(rows) || anyNA(rows$time)) {
    cat(name, "is no time to event. Its weighted means, which do not allow for dropout, are:\n")
    print(sapply(split(rows, rows$group), function(arm) weighted.mean(arm$value, arm$baseline_weight, na.rm = TRUE)))
    next
  }

  # A patient who was followed from the start is at risk for an event at time 0 too.
  rows$start <- ifelse(rows$entry > 0, rows$entry, -1)
  model <- Surv(start, time, event == 1) ~ treated
  cox <- coxph(model, rows, weights = baseline_weight, cluster = cluster, ties = "efron")

  # With competing events the hazard ratio is cause-specific, and the report has no Kaplan-Meier curves.
  medians <- c(NA, NA)
  if (all(rows$event <= 1)) {
    curves <- survfit(model, rows, weights = baseline_weight, robust = FALSE)
    medians <- quantile(curves, 0.5, conf.int = FALSE)
    plot(curves, lty = 2:1, xlim = c(0, max(rows$time)), main = name, xlab = "Time", ylab = "Free of the event")
    legend("topright", c("Controls", "Trial"), lty = 2:1, bty = "n")
  }
  figures <- rbind(figures, data.frame(
    outcome = name, hazard_ratio = exp(coef(cox)[[1]]), robust_se = sqrt(vcov(cox)[1, 1]),
    median_trial = medians[2], median_control = medians[1]
  ))
}
invisible(dev.off())
if (!is.null(figures)) {
  print(figures, digits = 7, row.names = FALSE)
  write.csv(figures, file.path(folder, "analysis_figures.csv"), row.names = FALSE)
}
