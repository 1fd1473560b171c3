"""What the tests return."""

import copy
import numbers
from dataclasses import dataclass, field, replace
from typing import Any

from cgof._arrays import Array, Params
from cgof._results import pickling, plain
from cgof._results.deferred import Deferred
from cgof._results.diagnosis import Diagnosis
from cgof._results.misfit import Gap, Misfit
from cgof._results.plots import figure
from cgof._results.report import Report
from cgof._results.text import notebook, result_text


@dataclass(frozen=True)
class Component:
    """One view of an aggregated test.

    Attributes
    ----------
    name : str
        What the view looks at.
    kernel : kernel or None
        None for a Stein moment, which looks at the tails or the skew.
    weight : float
        Its share in the combined p-value. The weights sum to one.
    statistic : float
        The statistic of this view alone.
    pvalue : float
        The p-value of this view alone, with no allowance for the others.
    """

    name: str
    kernel: Any
    weight: float
    statistic: float
    pvalue: float


class _Departure:
    """A field that holds the words it was given, and else asks the result's diagnosis for them."""

    def __get__(self, result: "Result | None", owner: type) -> str | None:
        if result is None:
            return None
        given: str | None = vars(result)["departure"]
        diagnosis = None if given else result._diagnosis()
        return diagnosis.departure if diagnosis else given

    def __set__(self, result: "Result", words: str | None) -> None:
        vars(result)["departure"] = words


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The verdict of a test, the fit behind it, and the choices that were made.

    A result can be pickled whatever the model. If the model itself cannot be pickled, or cannot
    be loaded again, the copy keeps every number but has no `witness` and no `plot`.

    Attributes
    ----------
    statistic : float
        n times the squared discrepancy. In an aggregated test, and in `composite_test`, it is
        minus the log of the views' combined p-value, before that is calibrated.
    pvalue : float or None
        ``(1 + #{replicates >= statistic}) / (1 + n_resamples)``. It is None for
        `mmd_bound_test`, and NaN if ``nan_policy="propagate"`` met a missing value.
    threshold : float
        The test rejects when `statistic` exceeds this. It is infinite if nothing could.
    alpha : float
        The level.
    reject : bool
        Whether the family is rejected. False is no proof that it is right.
    params : dict or tree
        The fitted parameters, and the fixed ones, in the data's units and array library. If the
        model's `init` is a tree, this is one like it, whose JAX or PyTorch leaves keep their type.
    null_distribution : array of shape (n_resamples,), or None
        The bootstrap replicates, in the data's array library. One that failed is infinite.
    model : str
        The name of the family.
    discrepancy : {"ksd", "mmd"} or None
        This and the next three are None where they played no part. Normal scores are always tested
        by the KSD, and there this names the kind of `witness`: "mmd" for a model with no score.
    kernel : kernel, tuple of kernels, or None
        With the lengthscales that were used. In `composite_test` those of the KSD are in
        standard deviations of the data. So are a simulator's, if it has several columns.
    bootstrap : {"parametric", "wild", "corrected", "permutation"} or None
        How the replicates were made.
    sampler : str or None
        For a density with no sampler of its own: the Markov chains that drew from it, or why
        `composite_test` used none. It is None where the question does not arise.
    estimator : str or None
        How the parameters were fitted.
    n_observations : int
        The number of rows that were tested.
    n_omitted : int
        The number of rows that ``nan_policy="omit"`` dropped.
    n_resamples : int
        The number of replicates. With ``n_resamples="auto"``, as many as the verdict needed.
    n_failed : int
        How many of them could not be computed. They count against rejecting.
    n_simulations : int or None
        How many draws stood for the model in the MMD. None if none were needed.
    rank : int or None
        The number of landmarks of the low-rank path. None means exact.
    ridge : float
        The penalty of the fit, whether it was asked for or needed.
    converged : bool
        Whether the fit to the data converged. If not, a rejection may be the fit's fault.
    components : tuple
        The views of an aggregated test, each with a `name`, `kernel`, `weight`, `statistic` and
        its own `pvalue`. Empty for a single kernel.
    columns : tuple of str, or None
        The names of the data's columns, if it had any.
    resolution : float, tuple of floats, or None
        The step to which `composite_test` took the values to be rounded, or one for each column.
        It is 0 for exact values, counts and intervals, and None in the other tests.
    rounding : {"nearest", "down", "up", "difference"} or None
        The direction of that rounding.
    recording : str or None
        How one column was taken to be recorded, in words: "rounded to 2 significant figures".
    n_censored : int
        The number of rows that are known only to lie above or below a limit.
    normal_scores : bool
        Whether the views were of the normal scores, and not of the values themselves.
    log_likelihood : float or None
        At `params`, or None if the model has no likelihood. An exact row counts by its density and
        any other by its probability, so compare only results that read the data alike.
    aic : float or None
        Twice the number of free parameters, less twice `log_likelihood`.
    departure : str or None
        After a rejection, how the data departs from the fit, in words, with the main finding first.
        It is worked out when first read. If a few rows lie far out, that tests again without them.
    coefficients : dict or None
        For a regression, the coefficients by column name. Those of a second predictor start with
        its parameter, as "scale: age" does. ``coefficients["scale"]`` gives one predictor's alone.
    warnings : tuple of str
        The warnings that the test issued.
    """

    statistic: float
    pvalue: float | None
    threshold: float
    alpha: float
    reject: bool
    params: Params
    null_distribution: Array | None
    model: str
    discrepancy: str | None
    kernel: Any
    bootstrap: str | None
    estimator: str | None
    n_observations: int
    sampler: str | None = None
    n_omitted: int = 0
    n_resamples: int = 0
    n_failed: int = 0
    n_simulations: int | None = None
    rank: int | None = None
    ridge: float = 0.0
    converged: bool = True
    components: tuple[Component, ...] = ()
    columns: tuple[str, ...] | None = None
    resolution: Any = None
    rounding: str | None = None
    n_censored: int = 0
    normal_scores: bool = False
    log_likelihood: float | None = None
    aic: float | None = None
    departure: _Departure = _Departure()
    coefficients: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()
    recording: str | None = None
    _fitted: Any = field(default=None, repr=False)
    _kinds: frozenset[str] = field(default=frozenset(), repr=False)
    _meanings: tuple[str, str] = field(default=result_text.MEANINGS, repr=False)
    _has_fit: bool = field(default=True, repr=False)
    _stopped_early: bool = field(default=False, repr=False)
    _is_predicted: bool = field(default=False, repr=False)
    _worth: float | None = field(default=None, repr=False)
    _diagnose: Any = field(default=None, repr=False)
    _gap: Deferred[Gap | None] = field(default_factory=Deferred, repr=False)
    _diagnosis: Deferred[Diagnosis | None] = field(default_factory=Deferred, repr=False)

    @property
    def misfit(self) -> Misfit | None:
        """How far off the fit is, as a named tuple ``(size, low, high, where)``.

        ``size`` is the largest gap between the data's CDF and the fit's, and ``where`` is the value
        at which it occurs. The gap between the true distribution and this fit lies from ``low`` to
        ``high``, with probability ``1 - alpha`` or more, whether or not the model is right. So if
        ``high`` is below what you can tolerate, the fit is good enough.

        Of several columns it takes the worst, which the printed result names. Where each row has
        its own distribution, as in a regression, it is the gap of the normal scores, and ``where``
        is a normal score. It is None if the fit gives neither a CDF nor draws.

        Examples
        --------
        >>> import numpy as np, cgof
        >>> data = np.random.default_rng(0).gamma(20.0, size=20_000)
        >>> result = cgof.composite_test(data, cgof.models.Normal(), n_resamples=99, rng=0)
        >>> result.reject, result.misfit.high < 0.05
        (True, True)
        """
        gap = self._gap()
        return None if gap is None else gap.misfit

    def worst_rows(self, k: int = 5) -> list[Any]:
        """Return the `k` rows that the fit explains least, worst first.

        In one column, and in a regression, they are the rows that lie furthest into a tail of their
        fitted distribution. In several columns they have the lowest density, or else lie furthest
        from the model's draws. Some rows are the worst under any model, so this is no test.

        Parameters
        ----------
        k : int, default 5
            How many to give. With fewer rows than that, it gives all.

        Returns
        -------
        list
            Index labels for pandas data. Else positions in the data as it was given, which count
            any rows that were omitted.

        Examples
        --------
        >>> import cgof
        >>> data = [0.3, -1.2, 9.0, 0.8, -0.4]
        >>> cgof.composite_test(data, cgof.models.Normal(0, 1), rng=0).worst_rows(2)
        [2, 1]
        """
        if isinstance(k, bool) or not isinstance(k, numbers.Integral):
            raise TypeError(f"k must be a whole number of rows, not {k!r:.80}.")
        if k < 0:
            raise ValueError(f"k must be a number of rows, 0 or more, not {k}.")
        return self._fit("worst rows").worst_rows(k)

    @property
    def family(self) -> Any:
        """The model that was tested, so that ``result.family.sample(result.params, rng, n)`` works.

        It is None if nothing was fitted, or if the model was lost in pickling.
        """
        return None if self._fitted is None else self._fitted.family

    @property
    def distribution(self) -> Any:
        """The fit, with SciPy's ``cdf``, ``sf``, ``ppf``, ``isf``, ``rvs``, and ``pdf`` or ``pmf``.

        It needs a family of one variable that has a density. It describes the exact values, before
        any rounding or censoring. In a regression the methods broadcast against the rows.

        Examples
        --------
        >>> import cgof
        >>> result = cgof.composite_test([1.0, 2.0, 6.0], cgof.models.Exponential(), resolution=0)
        >>> result.distribution.ppf([0.5, 0.99]).round(2)
        array([ 2.08, 13.82])
        """
        return self._fit("distribution").distribution()

    def residuals(self) -> Array:
        """Return each row's normal score, Φ⁻¹(F(x)), which is standard normal under the model.

        A row that is a count, or is rounded, binned or censored, has an interval of scores, and
        gets a draw from inside it. The draws are the same on every call. It needs one column of
        data, and a model with a CDF.

        Returns
        -------
        array of shape (n_observations,)
            In the data's array library and order. Rows that were omitted have none.

        Examples
        --------
        >>> import cgof
        >>> cgof.composite_test([-1.5, 0.25, 2.0], cgof.models.Normal(0, 1), rng=0).residuals()
        array([-1.5 ,  0.25,  2.  ])
        """
        return self._fit("residuals").residuals()

    def witness(self, x: Any) -> Array:
        """Show where the fitted model and the data differ.

        For the MMD the witness is the model's kernel embedding minus the data's. It is positive
        where the model has too much mass, and negative where it has too little. In
        `two_sample_test`, `y` takes the model's place.

        For the KSD it is a vector field: a kernel average of ∇ log(model / data). It points
        from where the data has too much mass for the model to where it has too little, which is
        the way that the data would have to move to fit. On a bounded support `x` is still in the
        data's units, but the vectors are on the log or logit scale, and NaN outside the support.

        An aggregated test, or `composite_test`, uses the kernel view with the smallest p-value,
        and of views that tie, the one that is furthest beyond its replicates.

        Parameters
        ----------
        x : array-like, shape (k,) or (k, d)
            Points in the data's units. A single point may be a number, or have shape (d,).

        Returns
        -------
        array
            Shape (k,) for the MMD. For the KSD it is (k, d), or (k,) for one-dimensional `x` of
            that shape. It is in the array library of `x`, or of the data if `x` is NumPy or a list.

        Examples
        --------
        >>> import numpy as np, cgof
        >>> rng = np.random.default_rng(0)
        >>> two_bumps = rng.normal(rng.choice([-3, 3], size=200))
        >>> result = cgof.mmd_test(two_bumps, cgof.models.Normal(), bootstrap="wild", rng=0)
        >>> result.witness([-3, 0, 3]) > 0
        array([False,  True, False])
        """
        return self._fit("witness").witness(x)

    def plot(self, axes: Any = None, *, kind: str | None = None) -> Any:
        """Draw the data with the fitted model, where they differ, and the null distribution.

        Counts and rounded values are bars, a mass at zero is a stem with its own scale, and
        censored data is a survival curve. The middle panel is the `witness`, except that counts and
        censored data show their own gap from the fit. A long right tail gets a log axis.

        With more than two columns, the first two panels show the pair in which the model fails
        most, and the witness of that pair alone. A sphere or a simplex is laid flat. For a
        regression they show residuals. Values far from the rest are left off the axes, and counted
        in a note. The picture is not shown or saved. It needs Matplotlib, which the ``plot`` extra
        installs.

        Parameters
        ----------
        axes : matplotlib.axes.Axes or a sequence of them, optional
            Where to draw: three axes, one for ``"qq"``, or one a panel for ``"residuals"``. The
            overview of a mixed model has four. The default is a new figure.
        kind : {None, "qq", "residuals", "effects"}
            ``"qq"`` sets the quantiles of one column against the fitted model's. A share
            ``1 - alpha`` of new refitted replicates lie wholly inside its band. The band is a
            guide to where the data departs, and may disagree with the verdict. After a test that
            did not use normal scores it takes the fit as given, and is usually too wide.
            ``"residuals"`` draws that for a regression, and then its residuals against the fitted
            value and the most suspect covariates. Any other model's are in the order of the rows.
            ``"effects"`` draws a mixed model's QQ plots, one for each effect of its groups.

        Returns
        -------
        numpy.ndarray of Axes, or one Axes for ``"qq"``
            Save them with ``axes[0].figure.savefig("result.png")``.
        """
        return figure.draw(self, self._fit("plot"), axes, kind)

    def to_dict(self) -> dict[str, Any]:
        """Return every attribute as plain values, which are valid JSON.

        Returns
        -------
        dict
            Arrays and tuples become lists, components and `misfit` dicts, and kernels text.
            JSON has no NaN or infinity, so each of those becomes None.
        """
        return plain.record(self) | {"misfit": self.misfit and self.misfit._asdict()}

    def _fit(self, wanted: str) -> Report:
        if self._fitted is not None:
            return self._fitted  # type: ignore[no-any-return]
        if result_text.is_missing(self):
            raise ValueError(
                f"This result has no {wanted}: the data has missing values and nan_policy="
                '"propagate", so nothing was fitted. Test again with nan_policy="omit".'
            )
        raise ValueError(
            f"This result has no {wanted}: it was pickled, and its model could not be stored or "
            "could not be loaded here. Use the original result, or run the test again."
        )

    def __repr__(self) -> str:
        return result_text.describe(self)

    def _repr_html_(self) -> str:
        return notebook.describe(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.unpack, (type(self), *pickling.pack(self))

    def __copy__(self) -> "Result":
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Result":
        # The model is shared, since nothing changes it and it may refuse to be copied.
        params, replicates = copy.deepcopy((self.params, self.null_distribution), memo)
        return replace(self, params=params, null_distribution=replicates)


@dataclass(frozen=True, kw_only=True, eq=False)
class FitResult:
    """What `fit` returns.

    Attributes
    ----------
    params : dict
        The estimate, with fixed values too, in the data's array library.
    discrepancy : float
        The squared discrepancy there, without any penalty.
    converged : bool
        Whether the search ended at a minimum.
    ridge : float
        The penalty that was used.
    n_omitted : int
        The number of rows that ``nan_policy="omit"`` dropped.
    """

    params: Params
    discrepancy: float
    converged: bool
    ridge: float = 0.0
    n_omitted: int = 0

    def __repr__(self) -> str:
        return result_text.describe_fit(self)
