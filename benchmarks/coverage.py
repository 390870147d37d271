"""How often the card's 95% interval holds the truth in the demo's world: python -m benchmarks.coverage"""

import numpy as np

from tests.core.worlds import weaning_log
from transfqi import TransferFQI
from transfqi_service.demo import world

RUNS, TARGET_PATIENTS, SOURCE_PATIENTS = 40, (60, 300), 500


def run(patients: int, seed: int) -> tuple[float, float, float]:
    """The policy's true value, and the ends of its interval, which are NaN where there is no estimate."""
    rng = np.random.default_rng([patients, seed])
    sources = [weaning_log(hospital, SOURCE_PATIENTS, rng) for hospital in world.SOURCES]
    fit = TransferFQI(gamma=world.GAMMA, evaluate=True).fit(weaning_log(world.TARGET, patients, rng), sources)
    claim = fit.report_["evaluation"]["policy_value"] or {"low": np.nan, "high": np.nan}
    return world.TARGET.value(fit.predict, patients=20_000), claim["low"], claim["high"]


def main() -> None:
    for patients in TARGET_PATIENTS:
        truth, low, high = np.transpose([run(patients, seed) for seed in range(RUNS)])
        print(
            f"{patients} patients: true value {truth.mean():.2f} (least {truth.min():.2f}); "
            f"{np.isfinite(low).sum()} of {RUNS} runs gave an interval, of median width "
            f"{np.nanmedian(high - low):.1f}; {(low > truth).sum()} lay above the truth and "
            f"{(high < truth).sum()} below",
            flush=True,
        )


if __name__ == "__main__":
    main()
