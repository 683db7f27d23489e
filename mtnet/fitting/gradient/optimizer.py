"""Adam, run in the eigenbasis of the gradient's covariance for weights whose inputs are correlated."""

from collections.abc import Callable, Collection
from typing import Any

import torch
from torch import Tensor, nn

_BETAS, _EPSILON = (0.9, 0.99), 1e-12
# Steps between eigendecompositions, which cost far more than an update.
_REFRESH_STEPS = 10
# A preconditioned step moves further along weak directions, so it is shorter. Chosen on real V1 cells.
_PRECONDITIONED_RATE = 0.4
# The share of the mean eigenvalue that is added to each, for directions that no gradient has yet touched.
_DAMPING = 1e-3


class PreconditionedAdam(torch.optim.Adam):
    """Adam for most parameters, and SOAP (Vyas et al. 2024, arXiv:2409.11321) for the ``preconditioned``.

    SOAP treats a parameter as a matrix of (first axis, all other axes), with gradient G. It keeps running
    sums of G G^T and G^T G, and takes Adam's step in the basis of their eigenvectors, where the entries of
    the gradient are nearly uncorrelated. Neighbouring filters see much the same, so weights on them
    converge in about half of Adam's steps.

    Args:
        groups: PyTorch's parameter groups, each with its ``params``.
        preconditioned: those parameters, of two axes or more, that take SOAP's step.
    """

    def __init__(self, groups: list[dict[str, Any]], preconditioned: Collection[nn.Parameter]) -> None:
        device = next(parameter for group in groups for parameter in group["params"]).device
        super().__init__(groups, betas=_BETAS, eps=_EPSILON, fused=device.type in ("cpu", "cuda"))
        self._preconditioned = set(preconditioned)
        # A GradScaler then unscales the gradients, and skips a step that overflowed, before ``step`` runs.
        self._step_supports_amp_scaling = False

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        withheld = {}
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter in self._preconditioned and parameter.grad is not None:
                    _soap_step(parameter, parameter.grad, self.state[parameter], group["lr"])
                    withheld[parameter], parameter.grad = parameter.grad, None
        super().step()
        for parameter, gradient in withheld.items():
            parameter.grad = gradient
        return loss

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Load the moments alone: released checkpoints hold the same parameters in one group."""
        super().load_state_dict(state_dict | {"param_groups": self.state_dict()["param_groups"]})


@torch.no_grad()
def _soap_step(parameter: Tensor, gradient: Tensor, state: dict[str, Any], learning_rate: float) -> None:
    """Update ``parameter`` in place by one step of SOAP, and with it the moments and bases in ``state``."""
    gradient = gradient.flatten(1)
    if "updates" not in state:
        state.clear()
        state |= {"step": torch.tensor(0.0), "updates": 0}
        state |= {name: torch.zeros_like(gradient) for name in ("exp_avg", "exp_avg_sq")}
        for side, size in zip(("left", "right"), gradient.shape, strict=True):
            state[f"{side}_moment"] = gradient.new_zeros(size, size)
            state[f"{side}_basis"] = torch.eye(size, dtype=gradient.dtype, device=gradient.device)
    state["updates"] += 1
    left, right, (first_decay, second_decay) = state["left_basis"], state["right_basis"], _BETAS

    # The first moment is kept in the parameter's own basis, and the second in the eigenbasis.
    state["exp_avg"].lerp_(gradient, 1 - first_decay)
    state["exp_avg_sq"].lerp_((left.T @ gradient @ right).square(), 1 - second_decay)
    mean = left.T @ state["exp_avg"] @ right / (1 - first_decay ** state["updates"])
    deviation = (state["exp_avg_sq"] / (1 - second_decay ** state["updates"])).sqrt()
    update = left @ (mean / (deviation + _EPSILON)) @ right.T
    parameter.sub_(update.view_as(parameter), alpha=learning_rate * _PRECONDITIONED_RATE)

    state["left_moment"].addmm_(gradient, gradient.T, beta=second_decay)
    state["right_moment"].addmm_(gradient.T, gradient, beta=second_decay)
    # The bases change quickly at first, and then less and less.
    if state["updates"] % (_REFRESH_STEPS * (1 + state["updates"] // 100)) == 0:
        rows, state["left_basis"] = _eigendecomposition(state["left_moment"])
        columns, state["right_basis"] = _eigendecomposition(state["right_moment"])
        # The second moment starts again from its Kronecker factors (Shazeer & Stern 2018, Adafactor).
        factored = torch.outer(rows / (rows.sum() + _EPSILON**2), columns + _DAMPING * columns.mean())
        state["exp_avg_sq"] = (1 - second_decay) * factored


def _eigendecomposition(moment: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues, and the eigenvectors as columns, of a positive semidefinite matrix."""
    # A fit that has diverged is reported at the end of its epoch, not by the solver.
    values, vectors = torch.linalg.eigh(moment.double().nan_to_num(0.0, 0.0, 0.0))
    return values.clamp(min=0).to(moment.dtype), vectors.to(moment.dtype).contiguous()
