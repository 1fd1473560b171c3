"""What a result keeps of the fit, so that it can give the witness and draw pictures."""

from dataclasses import dataclass
from typing import Any

import array_api_compat
import numpy as np

from cgof._arrays import Array, HostArray, Params, like, namespace
from cgof._backend import to_host
from cgof._fitting.estimate import Estimate
from cgof._measures.measure import Samples
from cgof._shell.data import read_data
from cgof._shell.problem import Problem


@dataclass(frozen=True)
class Fitted:
    problem: Problem
    estimate: Estimate
    samples: Samples
    kernel: Any
    """The kernel of the witness."""

    def params(self) -> Params:
        values = self.problem.family.params(self.estimate.theta)
        return {name: like(to_host(v), self.problem.data.like) for name, v in values.items()}

    def fields(self) -> dict[str, Any]:
        """Return the fields of a result that describe the data and the fit."""
        data, measure = self.problem.data, self.estimate.measure
        return {
            "params": self.params(),
            "model": self.problem.model.name,
            "discrepancy": measure.name,
            "estimator": self.estimate.method,
            "converged": self.estimate.converged,
            "ridge": self.estimate.ridge,
            "rank": measure.rank,
            "n_observations": self.problem.n,
            "n_omitted": data.n_omitted,
            "n_simulations": measure.n_simulations,
            "columns": data.columns,
            "_fitted": self,
        }

    def host_witness(self, points: HostArray) -> HostArray:
        """Evaluate the witness at `(k, d)` points: `(k, 1)` for the MMD, `(k, d)` for the KSD."""
        measure = self.estimate.measure.with_kernel(self.kernel)
        with np.errstate(all="ignore"):
            return measure.witness(self.samples, self.estimate.fits.theta, points)

    def witness(self, x: Any) -> Array:
        d, template = self.problem.d, self.problem.data.like
        if array_api_compat.is_array_api_obj(x) and namespace(x) is not np:
            template = read_data(namespace(x).reshape(x, (-1,))).like
            x = to_host(x)
        points = read_data(np.reshape(x, -1) if np.ndim(x) == 0 else x)
        values = points.values.T if points.one_axis and d > 1 else points.values
        if values.shape[1] != d:
            raise ValueError(
                f"The witness needs points of shape (k, {d}), like the data, not {np.shape(x)}."
            )
        witness = self.host_witness(values)
        flat = self.estimate.measure.name == "mmd" or (d == 1 and points.one_axis)
        return like(witness[:, 0] if flat else witness, template)
