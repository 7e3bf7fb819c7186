"""Writes the files of the manual's worked examples. Every patient in them is simulated.

python configs/examples/simulate.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent


def cancer_patients(rng, n, age, fit_share, hazard_ratio):
    """Return patients with their months to progression and to death. Age and ECOG status predict both."""
    frame = pd.DataFrame({"age": rng.normal(age, 8, n).round(), "ecog": 1 * (rng.random(n) > fit_share)})
    hazard = 0.05 * hazard_ratio * np.exp(0.03 * (frame["age"] - 62) + 0.5 * frame["ecog"])
    death, growth = rng.exponential(1 / hazard), rng.exponential(0.8 / hazard)
    cut_off, lost = rng.uniform(14, 40, n), rng.exponential(150, n)
    end, progression = np.minimum(cut_off, lost), np.minimum(death, growth)
    frame["os_months"] = np.ceil(10 * np.minimum(death, end)) / 10
    frame["status"] = np.select([death < end, lost < cut_off], ["dead", "lost"], "alive")
    frame["pfs_months"], frame["progressed"] = np.ceil(10 * np.minimum(progression, end)) / 10, 1 * (progression < end)
    return frame


def cancer(rng):
    """A single-arm trial, a registry, and a published curve of like controls. The true hazard ratio is 0.6."""
    cancer_patients(rng, 120, 60, 0.6, 0.6).to_csv(HERE / "cancer_trial.csv", index_label="id")
    registry = cancer_patients(rng, 500, 65, 0.4, 1.0).rename(columns={"ecog": "performance_status"})
    registry.set_axis(registry.index + 1000).to_csv(HERE / "cancer_registry.csv", index_label="id")

    paper = cancer_patients(rng, 200, 63, 0.5, 1.0)
    times, deaths = np.unique(paper.query("status == 'dead'")["os_months"], return_counts=True)
    alive = np.cumprod(1 - deaths / np.sum(paper["os_months"].to_numpy() >= times[:, None], axis=1))
    curve = pd.DataFrame({"months": np.r_[0, times], "survival": np.r_[1, alive].round(3)})
    curve.query("months <= 30").to_csv(HERE / "published_curve.csv", index=False)
    at_risk = {month: int(np.sum(paper["os_months"] >= month)) for month in range(0, 31, 6)}
    print("The paper reports:", paper[["age", "ecog"]].mean().round(2).to_dict(), at_risk)


def rare_disease(rng):
    """A trial of 24 boys, and a natural-history study with dated visits. Treatment adds 3 points in a year."""

    def decline(age):
        return -1.0 - 0.6 * (age - 6)

    age, score = rng.uniform(6, 10, 24).round(1), rng.integers(14, 31, 24)
    change = pd.array((decline(age) + 3 + rng.normal(0, 2.5, 24)).round().astype(int))
    change[:2] = pd.NA
    trial = pd.DataFrame({"age": age, "BASE": score, "CHG": change}, [f"T{number:02}" for number in range(24)])
    trial.to_csv(HERE / "rare_trial.csv", index_label="id")

    rows = []
    for number in range(140):
        day, age, score = np.datetime64("2012-01-01") + rng.integers(2500), rng.uniform(4, 11), rng.uniform(14, 32)
        for _ in range(rng.integers(2, 8)):
            rows.append((f"N{number:03}", day, round(age, 1), max(round(score), 0)))
            years = rng.uniform(0.35, 0.65)
            score += years * decline(age) + rng.normal(0, 2.5 * np.sqrt(years))
            day, age = day + round(365 * years), age + years
    pd.DataFrame(rows, columns=["id", "visit_date", "age", "motor"]).to_csv(HERE / "rare_registry.csv", index=False)


def hybrid(rng):
    """100 treated patients, 40 randomised controls and 400 external ones. Treatment lowers the score by 4."""
    group = np.repeat(["drug", "placebo", "registry"], [100, 40, 400])
    baseline = rng.normal(np.where(group == "registry", 46, 50), 8).round()
    change = -0.3 * (baseline - 50) - 4 * (group == "drug") + rng.normal(0, 8, len(group))
    frame = pd.DataFrame({"group": group, "baseline": baseline, "change": change.round(1)})
    frame.assign(change=frame["change"].mask(rng.random(len(frame)) < 0.1)).to_csv(HERE / "hybrid.csv", index=False)


if __name__ == "__main__":
    for seed, write in enumerate([cancer, rare_disease, hybrid]):
        write(np.random.default_rng(seed))
