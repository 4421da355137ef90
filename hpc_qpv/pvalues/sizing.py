"""How many replicas and surrogates `auto` takes: decided from counts, so that a run repeats."""

from hpc_qpv.config.methods import MAX_AUTOMATIC_REPLICAS, Calibration
from hpc_qpv.config.settings import Settings
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.problem.problem import Fit, Problem
from hpc_qpv.pvalues.precision import CalibrationSizes

REPLICA_STEPS = (960, 1_728, 2_592, 4_800, 9_600, 19_200, 48_000, MAX_AUTOMATIC_REPLICAS)
SURROGATE_STEPS = (500, 1_000, 1_500, 2_000, 2_500)
"""2,500 draws give any p-value to 0.01."""

AUTOMATIC_BUDGET = 125_000
NEGLIGIBLE_COST = 1e11
"""With `replicas: auto` a calibration may cost so many replicas, or so many multiply-adds: about
ten seconds of one core."""

MIN_SURROGATES = 100
"""With fewer, the calibration's own error is above the bias that is worth a warning."""

QUICK_SURROGATES = 200
REPLICAS_PER_SURROGATE = 4

SURROGATE_REPLICAS = 96
MIN_SURROGATE_REPLICAS = 32

# What a surrogate costs beside its replicas, in multiply-adds: once, and for each number drawn.
SURROGATE_OVERHEAD = 2.8e6
DRAW_COST = 400.0
SURROGATE_FIT_IN_REPLICAS = 8


def calibration_sizes(
    settings: Settings, problem: Problem, fit: Fit, replicas: int
) -> CalibrationSizes | None:
    """The calibration's sizes; None if `auto` cannot afford enough surrogates."""
    if isinstance(asked := settings.calibration, Calibration):
        return CalibrationSizes((asked.ensembles,), asked.replicas)
    replica = Refitter(problem).null(fit).cost()
    numbers = sum(ensemble.fluctuations.size for ensemble in problem.ensembles)
    set_up = (SURROGATE_OVERHEAD + DRAW_COST * numbers) / replica + SURROGATE_FIT_IN_REPLICAS
    bootstrap, most = settings.bootstrap, SURROGATE_STEPS[-1]
    outer, inner = bootstrap.outer_loop
    steps: tuple[int, ...] = ()
    if bootstrap.replicas == "auto":
        is_cheap = set_up > MIN_SURROGATE_REPLICAS
        each = SURROGATE_REPLICAS if is_cheap else MIN_SURROGATE_REPLICAS
        budget, steps = max(AUTOMATIC_BUDGET, NEGLIGIBLE_COST / replica), SURROGATE_STEPS
    elif bootstrap.is_scaled_down and outer:
        # A quick run keeps its calibration, which may decide the verdict, but makes it rough too.
        each, budget = MIN_SURROGATE_REPLICAS, replicas + bootstrap.outer * bootstrap.inner
        most = min(max(replicas // REPLICAS_PER_SURROGATE, QUICK_SURROGATES), most)
    else:
        each, budget = SURROGATE_REPLICAS, replicas + outer * inner
    most = min(int(budget / (each + set_up)) // 20 * 20, most)
    counts = (*(step for step in steps if step < most), most)
    return CalibrationSizes(counts, each) if most >= MIN_SURROGATES else None
