"""R-hat and effective sample sizes, on ranks. Arrays go by chain and draw."""

import numpy as np

R_HAT, SAMPLE_SIZE = 1.01, 400  # what chains that have mixed stay below, and above


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """R-hat, and the effective sample sizes of the bulk and the tails, for each parameter."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    halves = _split(draws)
    bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    with np.errstate(all="ignore"):
        tails = [effective_sample_size(1.0 * (halves <= q)) for q in np.quantile(draws, [0.05, 0.95], axis=(0, 1))]
        r_hat = np.maximum(gelman_rubin(bulk), gelman_rubin(folded))
        sizes = np.array([effective_sample_size(bulk), np.minimum(*tails)])
    most = halves[..., 0].size * np.log10(halves[..., 0].size)  # chains that alternate can give any figure
    sizes = np.where(sizes < 0, most, np.minimum(sizes, most))
    return {"r_hat": r_hat, "ess_bulk": sizes[0], "ess_tail": sizes[1]}


def unmixed(draws: np.ndarray) -> bool:
    """Whether any parameter needs more draws."""
    found = mixing(draws)
    return bool((found["r_hat"] >= R_HAT).any() or (found["ess_bulk"] <= SAMPLE_SIZE).any())
