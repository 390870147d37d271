"""Write sepsis.csv and columns.json: synthetic rows in the 47-feature layout common in sepsis research."""

import json
from pathlib import Path

import numpy as np
import polars as pl

BINARY = ["gender", "mechvent", "re_admission"]
MEASURED = """
age Weight_kg GCS HR SysBP MeanBP DiaBP RR Temp_C FiO2_1 Potassium Sodium Chloride Glucose Magnesium Calcium
Hb WBC_count Platelets_count PTT PT Arterial_pH paO2 paCO2 Arterial_BE HCO3 Arterial_lactate SOFA SIRS
Shock_Index PaO2_FiO2 cumulated_balance SpO2 BUN Creatinine SGOT SGPT Total_bili INR input_total
input_4hourly output_total output_4hourly max_dose_vaso
"""
STAYS = 200


def rows() -> pl.DataFrame:
    """Standardised noise, with a reward of 1 or -1 on each stay's last row. There is nothing to learn."""
    random = np.random.default_rng(0)
    lengths = random.integers(1, 21, STAYS)
    count = lengths.sum()
    reward = np.zeros(count)
    reward[lengths.cumsum() - 1] = random.choice([1, -1], STAYS, p=[0.8, 0.2])
    return pl.DataFrame(
        {
            "traj": np.repeat(np.arange(STAYS), lengths),
            "step": np.concatenate([np.arange(length) for length in lengths]),
            **{f"o:{name}": np.repeat(random.choice([-0.5, 0.5], STAYS), lengths) for name in BINARY},
            **{f"o:{name}": random.normal(size=count).round(4) for name in MEASURED.split()},
            "a:action": random.integers(25, size=count).astype(float),
            "r:reward": reward,
        }
    )


if __name__ == "__main__":
    table = rows()
    columns = {
        "episode": "traj",
        "time": "step",
        "step": 1,
        "last_row": "terminal",
        "action": "a:action",
        "reward": "r:reward",
        "features": [name for name in table.columns if name.startswith("o:")],
    }
    table.write_csv("sepsis.csv")
    Path("columns.json").write_text(json.dumps(columns))
