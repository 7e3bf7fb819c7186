"""A report's table of the tipping point beside every benchmark for hidden bias."""

from ...estimation.endpoints import endpoint_of
from ...estimation.inference.estimates import Estimate
from ...plots.benchmarks import benchmark_plot
from ..drawn import DrawnTable, drawn
from ..run import Run
from ..sensitivity.wording import tipping_shift
from .benchmarks import Benchmark, benchmark_table


def _selection_on_the_outcome(run: Run, effect: Estimate) -> Benchmark | None:
    """Return how far the calibrated gamma_S moves the `effect` towards the null, if it does and that is reliable."""
    ends = run.by_shift.query("parameter == 'gamma_s' and benchmark and reliable")
    shifts = ends["coef"] - effect.coef
    towards = shifts[shifts * (effect.coef - run.request.null) <= 0]
    if not len(towards):
        return None
    name = run.calibration.summary.loc["gamma_s", "benchmark"]
    phrase = f"worst case: selection on the outcome itself, as on {run.fit.patients.names.quoted(name)}"
    return Benchmark("selection on the outcome", name, phrase, towards.iloc[0])


def bias_benchmarks_of(run: Run) -> DrawnTable:
    """Return a row for the tipping point, and then one for each benchmark, each as a shift of the estimate."""
    effect = run.primary.numbers(run.request.level)
    tipping = tipping_shift(run.tipping.points, effect, run.request.null)
    table = benchmark_table(run.benchmarks, tipping, _selection_on_the_outcome(run, effect))
    return drawn(table, benchmark_plot, endpoint_of(run.fit.patients).words.in_unit)
