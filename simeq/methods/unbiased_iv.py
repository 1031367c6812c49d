"""Unbiased IV, for instruments whose first-stage signs are known. Andrews and Armstrong (2015)."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from simeq.core import checks
from simeq.core.moments import (
    Moments,
    moment_covariance,
    require_identified,
    require_independent_residuals,
    require_one_regressor,
)
from simeq.core.notes import Kind, Note, listed
from simeq.core.results import Estimate
from simeq.core.sandwich import require_regular
from simeq.numerics.stacks import quadratic_form, squeezed
from simeq.types import Array, Seed, Values

LOWEST_T = -37.0  # the first-stage t ratio below which the estimate of 1/π is too large for a float
SPLITS_BLOCK = 2**19  # numbers in the largest working array

# From the coefficients of y and of x, the covariance of both, and Z'Z, to k weights that add up to one.
WeightRule = Callable[[Array, Array, Array, Array], Array]


def mills_ratio(t: Array) -> Array:
    """M(t) = {1 - Φ(t)}/φ(t), as in Chapter 6."""
    # That quotient is 0/0 in floating point beyond t = 38. It equals √(π/2) erfcx(t/√2), which is not.
    return np.sqrt(np.pi / 2) * erfcx(t / np.sqrt(2))


def unbiased_reciprocal(estimate: ArrayLike, se: ArrayLike = 1.0) -> Values:
    r"""The unbiased estimator of 1/π, from a normal estimate of a positive π.

    It rescales the Mills ratio :math:`M`. It is near the plain reciprocal when the estimate is far above
    zero, and its variance is infinite.

    .. math::

        \hat\tau = \frac{M(\hat\pi/\sigma_2)}{\sigma_2}, \qquad M(t) = \frac{1 - \Phi(t)}{\phi(t)}

    Parameters
    ----------
    estimate
        The estimate :math:`\hat\pi`, or an array of them.
    se
        Its standard error :math:`\sigma_2`, taken as known.

    Returns
    -------
    float or array
        The estimate :math:`\hat\tau`.

    Raises
    ------
    ValueError
        If an argument is not finite, ``se`` is not positive, or the estimate is more than 37 standard errors
        below zero.

    Notes
    -----
    Voinov and Nikulin (1993). Andrews and Armstrong (2015), Lemma 1.

    In the book: Chapter 6, :prf:ref:`lem-reciprocal`.

    Examples
    --------
    >>> [round(unbiased_reciprocal(t), 4) for t in (100, 2, 0, -2)]
    [0.01, 0.4214, 1.2533, 18.1002]
    """
    estimate, se = np.asarray(estimate, dtype=float), np.asarray(se, dtype=float)
    if not (np.isfinite(estimate).all() and np.isfinite(se).all() and (se > 0).all()):
        raise ValueError("estimate must be finite, and se finite and greater than 0.")
    t = estimate / se
    if t.size and t.min() < LOWEST_T:
        raise ValueError(
            f"The first stage contradicts the assumed sign by {-t.min():.0f} standard errors, and beyond "
            f"{-LOWEST_T:.0f} the unbiased estimate is too large to compute. Check the sign."
        )
    # τ̂ = M(π̂/σ₂)/σ₂
    return squeezed(mills_ratio(t) / se, 0)


def one_at_a_time(theta: Array, pi: Array, sigma: Array) -> Array:
    """The unbiased estimate of β from each instrument alone. Andrews and Armstrong (2015), Theorem 1.

    `theta` and `pi` are the coefficients of y and x, and `sigma` is the covariance of all 2k.
    """
    k = pi.shape[-1]
    sigma_12 = np.diagonal(sigma[..., :k, k:], axis1=-2, axis2=-1)
    sigma_22 = np.diagonal(sigma[..., k:, k:], axis1=-2, axis2=-1)
    # b₀ = σ₁₂/σ₂², which makes θ̂ - b₀π̂ independent of π̂
    b_0 = sigma_12 / sigma_22
    # β̂_U = b₀ + τ̂ (θ̂ - b₀π̂)
    return b_0 + unbiased_reciprocal(pi, np.sqrt(sigma_22)) * (theta - b_0 * pi)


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

    needs_splits = k > 1 and (isinstance(weights, str) or callable(weights))
    if needs_splits and m.general_cov is None:  # their noise then has the covariance of the residuals
        require_independent_residuals(m, "Splitting the sample")
    w = rule(theta, pi, sigma, zz)
    if needs_splits:
        splits = (
            (100 if shape else 100_000) if splits is None else checks.whole_number("splits", splits, least=2)
        )
        # β̂_RB, the mean over splits of the sum of wᵢ(ĉ⁽²⁾) β̂_U,ᵢ(ĉ⁽¹⁾)
        estimate, error = rao_blackwell(theta, pi, sigma, zz, rule, splits, rng)
        simulation_error = squeezed(error.reshape(shape), 0)
        if not shape and (pi <= 0).any():
            notes.append(Note(Kind.WILD_SPLITS))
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
    variance = np.maximum(quadratic_form(moment_cov, gradient), 0)
    fit = Estimate.of(estimate.reshape(*shape, 1), variance.reshape(*shape, 1, 1), "Unbiased IV", m, *notes)
    return replace(fit, simulation_error=simulation_error)


def split_estimate(c_hat: Array, c_tilde: Array, sigma: Array, zz: Array, rule: WeightRule) -> Array:
    """The estimate of Chapter 6 from one split of ĉ = (θ̂, π̂), by the noise c̃ ~ N(0, Σ)."""
    k = zz.shape[-1]
    # ĉ⁽¹⁾ = ĉ + c̃ and ĉ⁽²⁾ = ĉ - c̃ are independent, and each has the covariance 2Σ
    c_1, c_2, sigma_half = c_hat + c_tilde, c_hat - c_tilde, 2 * sigma
    # The sum of wᵢ(ĉ⁽²⁾) β̂_U,ᵢ(ĉ⁽¹⁾)
    w = rule(c_2[..., :k], c_2[..., k:], sigma_half, zz)
    return np.vecdot(w, one_at_a_time(c_1[..., :k], c_1[..., k:], sigma_half))


def tsls_weights(theta: Array, pi: Array, sigma: Array, zz: Array) -> Array:
    """The weight that 2SLS gives to each instrument's own IV estimate θ̂ᵢ/π̂ᵢ."""
    # wᵢ = π̂ᵢ (Z'Zπ̂)ᵢ / π̂'Z'Zπ̂
    zz_pi = np.einsum("...ij,...j->...i", zz, pi)
    return pi * (zz_pi / np.vecdot(zz_pi, pi)[..., None])


def gmm_weights(theta: Array, pi: Array, sigma: Array, zz: Array) -> Array:
    """The same for two-step GMM. Andrews and Armstrong (2015), equations (9) and (10)."""
    # b = π̂'Z'Zθ̂ / π̂'Z'Zπ̂, which is 2SLS
    zz_pi = np.einsum("...ij,...j->...i", zz, pi)
    b = np.vecdot(zz_pi, theta) / np.vecdot(zz_pi, pi)
    # wᵢ = π̂ᵢ (V⁻¹π̂)ᵢ / π̂'V⁻¹π̂, where V = var(θ̂ - bπ̂)
    v_inv_pi = np.linalg.solve(moment_covariance(sigma, b), pi[..., None])[..., 0]
    return pi * (v_inv_pi / np.vecdot(v_inv_pi, pi)[..., None])


WEIGHT_RULES = {"2sls": tsls_weights, "tsls": tsls_weights, "gmm": gmm_weights}


def rao_blackwell(
    theta: Array, pi: Array, sigma: Array, zz: Array, rule: WeightRule, splits: int, rng: Seed
) -> tuple[Array, Array]:
    """β̂_RB, the average of :func:`split_estimate` over random splits, and its simulation error.

    Andrews and Armstrong (2015), equation (8). Every array has a leading axis of replications, and each
    replication gets splits of its own.
    """
    reps, k = pi.shape
    stream = checks.generator(rng)
    splits_at_once = max(1, min(splits, SPLITS_BLOCK // k**2))
    reps_at_once = max(1, SPLITS_BLOCK // (k**2 * splits))
    mean, error = np.empty(reps), np.empty(reps)
    for start in range(0, reps, reps_at_once):
        rows = slice(start, start + reps_at_once)
        c_hat = np.concatenate([theta[rows], pi[rows]], axis=-1)[:, None]
        factor = np.linalg.cholesky(sigma[rows])
        # Sums about a first guess, since plain sums of squares would cancel when the instruments are strong.
        guess, total, squares = None, np.zeros(len(c_hat)), np.zeros(len(c_hat))
        for done in range(0, splits, splits_at_once):
            c_tilde = (
                stream.standard_normal((len(c_hat), min(splits_at_once, splits - done), 2 * k)) @ factor.mT
            )
            estimates = split_estimate(c_hat, c_tilde, sigma[rows, None], zz[rows, None], rule)
            guess = estimates[:, :1] if guess is None else guess
            total += (estimates - guess).sum(axis=1)
            with np.errstate(over="ignore"):  # a wrong sign can make the error infinite, as in truth it is
                squares += ((estimates - guess) ** 2).sum(axis=1)
        assert guess is not None
        mean[rows] = guess[:, 0] + total / splits
        variance = squares / splits - np.minimum(np.abs(total / splits), 1e150) ** 2
        error[rows] = np.sqrt(np.maximum(variance, 0) / (splits - 1))
    return mean, error


def _checked_signs(sign: ArrayLike | Mapping[str, int], m: Moments) -> Array:
    signs = np.asarray([sign.get(name, 0) for name in m.instruments] if isinstance(sign, Mapping) else sign)
    if signs.shape not in ((), (m.k,)) or signs.dtype.kind not in "iuf" or not (np.abs(signs) == 1).all():
        each = f", or a list of {m.k} such numbers for {listed(m.instruments)}" if m.k > 1 else ""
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


def _contradictions(signed: Array, sigma: Array, m: Moments) -> list[Note]:
    """Single draws may contradict a true sign by chance, so draws are judged by their median."""
    t = np.median(signed[..., 1] / np.sqrt(np.diagonal(sigma, axis1=-2, axis2=-1)[..., m.k :]), axis=0)
    against = tuple(
        f"{name} (by {-ratio:.2g} standard errors)"
        for name, ratio in zip(m.instruments, t, strict=True)
        if ratio <= 0
    )
    return [Note(Kind.WRONG_SIGN, names=listed(against))] if against else []
