"""Unbiased IV for any number of instruments, each with a known first-stage sign."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from simeq.core import checks
from simeq.core.identification import require_identified, require_independent_residuals
from simeq.core.moments import (
    Moments,
    listed,
    moment_covariance,
    quadratic_form,
    require_one_regressor,
    squeezed,
)
from simeq.core.results import Estimate
from simeq.core.sandwich import require_regular
from simeq.methods.known_sign import one_at_a_time
from simeq.methods.rao_blackwell import gmm_weights, rao_blackwell, tsls_weights
from simeq.types import Array, Seed

WEIGHT_RULES = {"2sls": tsls_weights, "tsls": tsls_weights, "gmm": gmm_weights}


class SignWarning(UserWarning):
    """The estimated first stage has the opposite sign to the one that was assumed.

    :func:`unbiased` still returns its estimate, which may then be very far from the truth.

    Notes
    -----
    In the book: :ref:`Chapter 6, When is a known sign credible? <sec-credible-sign>`.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", SignWarning)  # in a simulation that expects some wrong signs
    """


def unbiased(
    m: Moments,
    sign: ArrayLike | Mapping[str, int],
    *,
    weights: str | ArrayLike | Callable[[Array, Array], Array] = "2sls",
    transform: ArrayLike | None = None,
    splits: int | None = None,
    rng: Seed = None,
) -> Estimate:
    r"""The unbiased IV estimator, for a first stage whose sign is known.

    With one instrument it replaces :math:`1/\hat\pi` by :math:`\hat\tau`, the estimate of
    :func:`unbiased_reciprocal`.

    .. math::

        \hat\beta_U = b_0 + \hat\tau\,(\hat\theta - b_0\hat\pi), \qquad b_0 = \sigma_{12}/\sigma_2^2

    With several it averages their estimates, over random splits of :math:`\hat c = (\hat\theta, \hat\pi)`
    into two independent halves.

    .. math::

        \hat\beta_{RB} = \operatorname{E}\Big\{
        \sum_i w_i(\hat c^{(2)})\,\hat\beta_{U,i}^{(1)} \ \Big|\ \hat c\Big\}

    It is unbiased if the reduced form is normal with a known covariance and the signs are right. On real data
    the covariance is estimated, robustly if ``m`` asks for that. With one instrument only ``sign`` matters.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    sign
        1 or -1, the sign of the true first-stage coefficient. Give one for all instruments, or a list or dict
        with one for each. It must come from knowledge, and not from these data.
    weights
        The weights :math:`w_i`. "2sls" and "gmm" are those of the two estimators. A function of the
        coefficients of :math:`y` and of :math:`x` may stand in for them. An array of :math:`k` numbers that
        add up to 1 gives a fixed average, with no simulation.
    transform
        An invertible :math:`k` by :math:`k` matrix :math:`B` with no negative entry. It first combines the
        sign-adjusted coefficients, so that a weak instrument borrows from a strong one.
    splits
        How many random splits to average: by default 100,000 for a data set and 100 for each of many draws.
        The result's ``simulation_error`` says whether that was enough.
    rng
        The seed of the splits.

    Returns
    -------
    Estimate
        The coefficient. Its variance is infinite, so the standard error is the usual one for IV, which is
        valid when the instruments are strong.

    Raises
    ------
    ValueError
        If the equation is not identified, an option is not as described, or the first stage contradicts the
        sign so strongly that the estimate overflows. A milder contradiction gives a :class:`SignWarning`.

    Notes
    -----
    Andrews and Armstrong (2015), Theorem 1, equation (8) and, for ``transform``, section 3.3.

    In the book: Chapter 6, :prf:ref:`thm-unbiased` and :prf:ref:`thm-split`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.ReducedForm(pi=4.0, sigma_12=0.8, beta=1.0).simulate(1_000_000, rng=1)
    >>> print(f"{unbiased(draws, sign=1).estimate.mean():.2f}")
    1.00
    """
    require_one_regressor(m, "unbiased")
    require_identified(m, "The unbiased estimator")
    k, shape = m.k, m.along.shape[:-2]
    # B makes every first-stage coefficient positive, and then applies any transform.
    B = np.diag(_checked_signs(sign, m))
    coefficients, sigma = m.coefficients.reshape(-1, k, 2), m.coefficient_cov
    if m.sandwich:
        scale = np.repeat(np.sqrt(np.linalg.diagonal(m.error_cov)), k, axis=-1)
        require_regular(m.along_cov / (scale[..., :, None] * scale[..., None, :]), 1.0, m.cov)
    notes = _contradictions(B @ coefficients, sigma, m)
    if transform is not None:
        B = _checked_transform(transform, k) @ B
    # θ̂ and π̂ become Bθ̂ and Bπ̂, Σ changes to match, and Z becomes ZB⁻¹
    theta, pi = (B @ coefficients).transpose(2, 0, 1)
    B_twice, z_root = np.kron(np.eye(2), B), m.z_root @ np.linalg.inv(B)
    b_sigma = np.tensordot(sigma, B_twice.T, axes=1).mT  # BΣ, by one product for all the samples
    sigma = np.broadcast_to(np.tensordot(b_sigma, B_twice.T, axes=1), (len(pi), 2 * k, 2 * k))
    zz = np.broadcast_to(z_root.mT @ z_root, (len(pi), k, k))

    def rule(theta: Array, pi: Array, sigma: Array, zz: Array) -> Array:
        if isinstance(weights, str):
            return WEIGHT_RULES[checks.one_of("weights", weights, WEIGHT_RULES)](theta, pi, sigma, zz)
        return _checked_weights(weights(theta, pi) if callable(weights) else weights, pi.shape)

    w = rule(theta, pi, sigma, zz)
    if k > 1 and (isinstance(weights, str) or callable(weights)):
        splits = (
            (100 if shape else 100_000) if splits is None else checks.whole_number("splits", splits, least=2)
        )
        if m.general_cov is None:  # the noise of the splits then has the covariance of the residuals
            require_independent_residuals(m, "Splitting the sample")
        # β̂_RB, the mean over splits of the sum of wᵢ(ĉ⁽²⁾) β̂_U,ᵢ(ĉ⁽¹⁾)
        estimate, error = rao_blackwell(theta, pi, sigma, zz, rule, splits, rng)
        simulation_error = squeezed(error.reshape(shape), 0)
        if not shape and (pi <= 0).any():
            notes.append("The splits then have an infinite variance, so the simulation error is no guide.")
    else:
        # With constant weights β̂_RB is the sum of wᵢ β̂_U,ᵢ, and needs no splits.
        estimate, simulation_error = np.vecdot(w, one_at_a_time(theta, pi, sigma)), None
    if not np.isfinite(estimate).all():
        raise ValueError(
            "The first stage contradicts the assumed sign so strongly that the estimate overflows."
        )
    if notes:
        warnings.warn(" ".join(notes), SignWarning, stacklevel=2)

    # The standard error of b, the sum of wᵢθ̂ᵢ/π̂ᵢ: se² = g' var(θ̂ - bπ̂) g, with the gradient gᵢ = wᵢ/π̂ᵢ
    gradient = w / np.where(pi == 0, np.inf, pi)
    moment_cov = moment_covariance(sigma, np.vecdot(gradient, theta))
    se = np.sqrt(np.maximum(quadratic_form(moment_cov, gradient), 0))
    return Estimate(
        squeezed(estimate.reshape(shape), 0),
        squeezed(se.reshape(shape), 0),
        "Unbiased IV",
        m.endogenous,
        m.n,
        m.reps,
        m.cov,
        (*notes, *m.notes),
        simulation_error=simulation_error,
        model=m.model,
    )


def _checked_signs(sign: ArrayLike | Mapping[str, int], m: Moments) -> Array:
    signs = np.asarray([sign.get(name, 0) for name in m.instruments] if isinstance(sign, Mapping) else sign)
    if signs.shape not in ((), (m.k,)) or signs.dtype.kind not in "iuf" or not (np.abs(signs) == 1).all():
        each = f", or a list of {m.k} such numbers for {listed(m.instruments)}" * (m.k > 1)
        raise ValueError(f"sign must be 1 or -1{each}, not {sign!r}. {' '.join(m.notes)}".strip())
    return np.broadcast_to(signs, m.k).astype(float)


def _checked_transform(transform: ArrayLike, k: int) -> Array:
    matrix = checks.finite_array("transform", transform, (k, k))
    if (matrix < 0).any() or np.linalg.slogdet(matrix)[0] == 0:
        raise ValueError("transform must be invertible and have no negative entry, or it could undo a sign.")
    return matrix


def _checked_weights(weights: ArrayLike, shape: tuple[int, ...]) -> Array:
    values = np.asarray(weights, dtype=float)
    if values.shape[-1:] != shape[-1:] or not (np.abs(values.sum(axis=-1) - 1) < 1e-9).all():
        raise ValueError(f'weights must be "2sls", "gmm", or {shape[-1]} numbers that add up to 1.')
    return np.broadcast_to(values, shape)


def _contradictions(signed: Array, sigma: Array, m: Moments) -> list[str]:
    """Single draws may contradict a true sign by chance, so draws are judged by their median."""
    t = np.median(signed[..., 1] / np.sqrt(np.diagonal(sigma, axis1=-2, axis2=-1)[..., m.k :]), axis=0)
    against = tuple(
        f"{name} (by {-ratio:.2g} standard errors)"
        for name, ratio in zip(m.instruments, t, strict=True)
        if ratio <= 0
    )
    if not against:
        return []
    return [
        f"The first stage contradicts the assumed sign for {listed(against)}, so the estimate may be wild."
    ]
