"""Test an energy-based model that is a torch.nn.Module, with no sampler and no constant.

Needs, in a clone: pip install ".[torch]"
"""

import torch

import cgof


class Energy(torch.nn.Module):
    """The energy of a restricted Boltzmann machine with Gaussian visible units."""

    def __init__(self, n_hidden):
        super().__init__()
        self.centre = torch.nn.Parameter(torch.zeros(2))
        self.hidden = torch.nn.Linear(2, n_hidden)

    def forward(self, x):
        hidden = self.hidden(x)
        # This sums over the hidden units, each of which is -1 or 1.
        return ((x - self.centre) ** 2).sum(-1) / 2 - torch.logaddexp(hidden, -hidden).sum(-1)


def family(name, module):
    """Every weight of the module is a parameter to fit. The module itself is not changed."""
    return cgof.Model(init=module, log_density=lambda energy, x: -energy(x), name=name)


torch.manual_seed(0)
# A machine with two hidden units and orthogonal weights is an even mixture of four Gaussians.
weights = torch.tensor([[1.5, 0.0], [0.0, 1.5]])
data = (2.0 * torch.randint(2, (600, 2)) - 1) @ weights + torch.randn(600, 2)
print("The data is from a machine with two hidden units.")

for name, n_hidden in ("TwoUnits", 2), ("OneUnit", 1):
    result = cgof.ksd_test(
        data,
        family(name, Energy(n_hidden)),
        kernel=cgof.kernels.IMQ(1.0),
        bootstrap="corrected",
        # A network has local minima, and a fit that stops in one would count against the model.
        estimator=cgof.MinimumDistance(starts=20, keep=3),
        rng=0,
    )
    print(f"\n{result}")
