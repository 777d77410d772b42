"""Answers by other routes: the Kalman filter and smoother, and a filter and smoother on a grid."""

import numpy as np
import shapely
from scipy.sparse import coo_array, diags
from scipy.sparse.linalg import expm_multiply
from scipy.stats import betabinom, multivariate_normal


def kalman(mean, covariance, transition, noise, fixes, sd, steps):
    """Filtered and smoothed (x, y, vx, vy), and the log likelihood. `fixes` maps steps to positions."""
    filtered, predicted, log_likelihood = [(mean, covariance)], [None], 0.0
    for step in range(1, steps + 1):
        mean, covariance = transition @ mean, transition @ covariance @ transition.T + noise
        predicted.append((mean, covariance))
        if step in fixes:
            spread = covariance[:2, :2] + sd**2 * np.eye(2)
            log_likelihood += multivariate_normal(mean[:2], spread).logpdf(fixes[step])
            gain = covariance[:, :2] @ np.linalg.inv(spread)
            mean, covariance = mean + gain @ (fixes[step] - mean[:2]), covariance - gain @ covariance[:2]
        filtered.append((mean, covariance))
    smoothed = [filtered[-1]]
    for step in reversed(range(steps)):
        (mean, covariance), (ahead, ahead_covariance) = filtered[step], predicted[step + 1]
        gain = covariance @ transition.T @ np.linalg.inv(ahead_covariance)
        later, later_covariance = smoothed[0]
        smoothed.insert(
            0, (mean + gain @ (later - ahead), covariance + gain @ (later_covariance - ahead_covariance) @ gain.T)
        )
    return filtered, smoothed, log_likelihood


class GridModel:
    """Brownian motion that is reflected by the shore, heard by receivers with a logistic curve."""

    def __init__(self, water, cell, diffusivity, step_s):
        west, south, east, north = np.round(water.bounds)
        x, y = np.meshgrid(np.arange(west, east, cell) + cell / 2, np.arange(south, north, cell) + cell / 2)
        wet = shapely.contains_xy(water, x, y)
        self.water, self.points = water, np.c_[x[wet], y[wet]]
        number = np.where(wet, np.cumsum(wet).reshape(wet.shape) - 1, -1)
        pairs = np.r_[
            np.c_[number[:, 1:].ravel(), number[:, :-1].ravel()], np.c_[number[1:].ravel(), number[:-1].ravel()]
        ]
        pairs = pairs[(pairs >= 0).all(axis=1)]
        links = coo_array((np.ones(len(pairs)), pairs.T), shape=(wet.sum(),) * 2)
        links = (links + links.T).tocsr()
        self._generator = (links - diags(links.sum(axis=1))) * (diffusivity * step_s / cell**2)

    def count_chance(self, receiver, count, pings, detection):
        distance, scale = np.hypot(*(self.points - receiver).T), detection["range_m"] * detection["falloff"]
        chance = detection["near_probability"] / (1 + np.expm1(distance / scale) / np.expm1(1 / detection["falloff"]))
        reach = scale * np.log1p(999 * np.expm1(1 / detection["falloff"]))
        chance = np.where(distance > reach, detection["near_probability"] / 1000 * (reach / distance) ** 6, chance)
        rays = shapely.linestrings(np.stack([self.points, np.broadcast_to(receiver, self.points.shape)], axis=1))
        chance = np.where(shapely.covers(self.water, rays), chance, chance * detection["shadow"]).clip(1e-30)
        precision = 1 / detection["correlation"] - 1
        counts = betabinom(pings, chance * precision, (1 - chance) * precision)
        some = sum(counts.pmf(heard) for heard in range(1, pings + 1))
        capped = np.minimum(some, detection["max_step_probability"])
        return counts.pmf(count) * capped / some if count else 1 - capped

    def run(self, start, start_sd, likelihoods):
        density = np.exp(-((self.points - start) ** 2).sum(axis=1) / (2 * start_sd**2))
        filtered, log_likelihood = [density / density.sum()], 0.0
        for likelihood in likelihoods:
            density = expm_multiply(self._generator, filtered[-1]) * likelihood
            log_likelihood += np.log(density.sum())
            filtered.append(density / density.sum())
        future, smoothed = np.ones(len(density)), [filtered[-1]]
        for step in reversed(range(len(likelihoods))):
            future = expm_multiply(self._generator, future * likelihoods[step])
            future /= future.max()
            smoothed.insert(0, filtered[step] * future / (filtered[step] @ future))
        return filtered, smoothed, log_likelihood

    def moments(self, density):
        return moments(self.points.T, density)


def moments(values, weights):
    """Means and then standard deviations of each row."""
    weights = weights / weights.sum(dtype=float)
    mean = values @ weights
    return np.r_[mean, np.sqrt((values - mean[:, None]) ** 2 @ weights)]
