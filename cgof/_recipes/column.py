"""One column with a CDF: the shape of its normal scores, against refitted draws."""

from cgof._diagnosis.diagnose import diagnose_column
from cgof._engine.parts import Recipe
from cgof._nulls.fewer_rows import rows_of_column
from cgof._nulls.refits import Refits
from cgof._problems.observe import reading_of
from cgof._problems.problem import Problem
from cgof._processes.column.draws import CellDraws
from cgof._processes.column.few_cells import few_cells_warning, has_few_cells
from cgof._processes.column.process import Estimator, alike_rows, unlike_rows
from cgof._reports.scores import RowsFitted, ScoreFitted
from cgof._transforms.normal_scores import normal_scores
from cgof._views.shape import FewCellViews, ShapeViews


def of_alike_rows(problem: Problem, estimator: Estimator) -> Recipe:
    process = alike_rows(problem, estimator)
    is_coarse = has_few_cells(problem, process.draw)
    return Recipe(
        process=process,
        transform=normal_scores,
        views=(FewCellViews(problem.n) if is_coarse else ShapeViews(problem.n),),
        null=Refits() if isinstance(process.draw, CellDraws) else Refits(*rows_of_column(problem)),
        report=ScoreFitted.of,
        diagnose=diagnose_column,
        warnings=lambda result, _: (
            *reading_of(problem).warnings,
            *([few_cells_warning(problem)] if is_coarse and not result.reject else []),
        ),
    )


def of_unlike_rows(problem: Problem, estimator: Estimator) -> Recipe:
    return Recipe(
        process=unlike_rows(problem, estimator),
        transform=normal_scores,
        views=(ShapeViews(problem.n),),
        null=Refits(),
        report=RowsFitted.of,
        diagnose=diagnose_column,
        warnings=lambda *_: reading_of(problem).warnings,
    )
