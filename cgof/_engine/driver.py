"""The course that every test with replicates takes: fit, resample, count."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from cgof._arrays import HostArray, like
from cgof._arrays.backend import to_host
from cgof._arrays.trees import tree_concat
from cgof._engine import pvalues, stopping
from cgof._engine.options import Resampling, too_few_resamples
from cgof._engine.parts import Chunk, Null, Outcome, Recipe, Statistic, Tables
from cgof._execution.blocks import run_blocks
from cgof._execution.offered import if_offered
from cgof._execution.progress import progress_bar
from cgof._execution.workers import check_fork
from cgof._results.deferred import Deferred
from cgof._results.record import Component, Result


def run(fit: Callable[[], Recipe], resampling: Resampling) -> Result:
    """Run the recipe that `fit` makes. The fit may be slow too, so it is under the progress bar."""
    with progress_bar(resampling.n_resamples, resampling.progress) as advance:
        recipe = fit()
        if resampling.may_be_rough and (result := _if_gross(recipe, resampling)):
            return result
        rng = recipe.process.setting.rng
        with closing(_chunks(recipe, recipe.null, rng, resampling, advance)) as chunks:
            return _conclude(recipe, _until_clear(recipe, chunks, resampling), resampling)


def draw_replicates(
    recipe: Recipe, resampling: Resampling, advance: Callable[[int], object]
) -> Tables:
    """Return the views' tables of new replicates."""
    chunks = _chunks(recipe, recipe.null, recipe.process.setting.rng, resampling, advance)
    return tuple(tree_concat([chunk.replicates for chunk in chunks]))


def _if_gross(recipe: Recipe, resampling: Resampling) -> Result | None:
    """Return the verdict of rough replicates, if the data lies far beyond them all."""
    if (rough := recipe.null.rough(recipe)) is None:
        return None
    # A copy of the stream leaves the full test as it would be without this one.
    rng = deepcopy(recipe.process.setting.rng)
    chunks = list(_chunks(recipe, rough, rng, resampling, lambda _: None))
    if not all(np.isfinite(table).all() for chunk in chunks for table in chunk.replicates):
        return None
    result = _conclude(recipe, chunks, resampling)
    is_gross = pvalues.is_far_ahead(result.statistic, to_host(result.null_distribution))
    return result if is_gross else None


def _chunks(
    recipe: Recipe,
    null: Null,
    rng: np.random.Generator,
    resampling: Resampling,
    advance: Callable[[int], object],
) -> Generator[Chunk, None, None]:
    setting, replicates = recipe.process.setting, null.replicates(recipe)
    workers = resampling.workers if replicates.for_workers else 1
    check_fork(workers, setting.libraries)
    return run_blocks(
        replicates.compute,
        rng,
        resampling.n_resamples,
        block_size=replicates.block_size,
        chunk_size=replicates.chunk_size,
        device=setting.device,
        workers=workers,
        threads=int(resampling.n_resamples / replicates.per_thread),
        advance=advance,
        # Cheap replicates cost little more in one chunk than the first few would.
        stops=resampling.looks if replicates.for_workers else (),
    )


def _until_clear(recipe: Recipe, chunks: Iterable[Chunk], resampling: Resampling) -> list[Chunk]:
    """Take chunks up to the first look that settles the verdict, wherever they happen to end."""
    drawn, count, looks = [], 0, resampling.looks
    for chunk in chunks:
        drawn.append(chunk)
        count += len(chunk.replicates[0])
        while looks and looks[0] <= count:
            kept = len(chunk.replicates[0]) - (count - looks.pop(0))
            tables = tuple(table[:kept] for table in chunk.replicates)
            first = [*drawn[:-1], chunk._replace(replicates=tables)]
            table, _, combined = _combine(recipe, _read(recipe, first))
            if stopping.is_clear(table, combined, resampling.alpha):
                return first
    return drawn


def _read(recipe: Recipe, chunks: Sequence[Chunk]) -> list[Statistic]:
    tables = tree_concat([chunks[0].observed, *(chunk.replicates for chunk in chunks)])
    pairs = zip(recipe.views, tables, strict=True)
    statistics = [statistic for view, table in pairs for statistic in view.read(table)]
    return [*statistics, *recipe.own_null(len(tables[0]))]


def _combine(recipe: Recipe, statistics: Sequence[Statistic]) -> tuple[HostArray, ...]:
    """Return the table of statistics, its failed rows, and each row's combined statistic."""
    process, table = recipe.process, np.column_stack([each.values for each in statistics])
    if not np.isfinite(to_host(like(table[0], process.setting.like))).all():
        raise process.not_finite()
    table, failed = pvalues.settle(table, process.precision)
    weights = np.array([each.weight for each in statistics])
    if not recipe.aggregated:
        return table, failed, table[:, 0]
    return table, failed, pvalues.combine(table, weights, int(recipe.shares_replicates))


def _conclude(recipe: Recipe, chunks: Sequence[Chunk], resampling: Resampling) -> Result:
    process, alpha, statistics = recipe.process, resampling.alpha, _read(recipe, chunks)
    table, failed, combined = _combine(recipe, statistics)
    first_error = next((chunk.first_error for chunk in chunks if chunk.first_error), None)
    warnings = [*too_few_resamples(resampling), *process.warnings]
    warnings += _failure_warnings(process.setting.name, failed, first_error, alpha)

    weights = np.array([each.weight for each in statistics])
    components = tuple(
        Component(each.name, each.kernel, share, float(column[0]), pvalues.pvalue(column))
        for each, share, column in zip(
            statistics, (weights / weights.sum()).tolist(), table.T, strict=True
        )
    )
    # Count in the float type of the answer, so that the result agrees with itself.
    answer = like(combined, process.setting.like)
    combined = to_host(answer).astype(float)
    pvalue = pvalues.pvalue(combined)

    kernels = tuple(each.kernel for each in statistics if each.kernel is not None)
    with_kernel = np.array([each.kernel is not None for each in statistics])
    clearest = kernels[pvalues.clearest(table[:, with_kernel])] if kernels else None
    report = recipe.report(Outcome(recipe, statistics, clearest))
    result = Result(
        statistic=float(combined[0]),
        pvalue=pvalue,
        threshold=pvalues.threshold(combined, alpha),
        alpha=alpha,
        reject=pvalue <= alpha,
        null_distribution=answer[1:],
        kernel=kernels if recipe.aggregated else kernels[0],
        bootstrap=recipe.null.name,
        n_resamples=len(table) - 1,
        n_failed=int(failed.sum()),
        components=components if recipe.aggregated else (),
        _stopped_early=len(table) <= resampling.n_resamples,
        _fitted=report,
        _gap=Deferred(partial(report.gap, alpha)),
        _diagnose=recipe.diagnose,
        **report.fields(),
    )
    warnings += recipe.warnings(result, statistics)
    return replace(result, warnings=tuple(dict.fromkeys(warnings)))


def _failure_warnings(name: str, failed: HostArray, error: str | None, alpha: float) -> list[str]:
    """Warn of replicates that failed, or raise if they leave the test unable to reject."""
    if not failed.any():
        return []
    cause = (
        f"The first error was this. {error}"
        if error
        else "Drawing or refitting gave values that are not finite, or are outside the support."
    )
    text = f"{failed.sum()} of {len(failed) - 1} replicates failed for {name}. {cause}"
    remedy = f"Give the parameters bounds{if_offered('estimator', ', or try another estimator')}."
    if 1 <= alpha * len(failed) < 1 + failed.sum():
        raise ValueError(
            f"{text} With so many, the test could not reject at alpha={alpha:g}. {remedy}"
        )
    return [f"{text} They count against rejecting, so the p-value may be too large. {remedy}"]
