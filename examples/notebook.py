# %% [markdown]
# # From a table to a policy
# The data is synthetic. Run this from the repository's root, as a script or cell by cell.

# %%
import tempfile
from pathlib import Path

import polars as pl

import transfqi

visits = pl.read_csv("examples/weaning.csv")  # a pandas frame, or the path, does as well
features = ["pf_ratio", "rsbi", "age", "diagnosis"]
study = transfqi.read(
    visits,
    features=features,
    action="action",
    reward="reward",
    episode="patient",
    time="day",
    terminal="ended",
    cohort="hospital",
)
print(study)

# %% Fit the small hospital, with the help of the others
fit = transfqi.TransferFQI(gamma=0.95, evaluate=True)
fit.fit(study["community"], study.others("community"), progress=True)
print(fit.summary())

# %% A notebook shows the pictures
fit.plot()

# %% A frame of states gives a frame of advice
advice = fit.advise(visits.select(features).head())
print(advice.select("action", "margin", "confidence"))

# %% The whole report, as one file
report = fit.report(Path(tempfile.mkdtemp()) / "community.html")
print(report)
