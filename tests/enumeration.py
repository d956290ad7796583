"""A second, slow statement of the Markov models, which lists every path of hidden states.

It shares no code with the package. ``eta(process, site, season, visit)`` gives a dict from term
labels to linear predictors.
"""

import math
from itertools import pairwise, product

import numpy as np
from scipy.special import expit

UNCONFIRMED, CONFIRMED = 2, 3  # a 1 in a history is a record that nobody checked


def sides(label, species):
    outcome, _, given = label.partition("|")
    return [[species.index(name) for name in side.split(":") if name] for side in (outcome, given)]


def summed(terms, species, outcome, given):
    """The terms that are switched on by an outcome and a given state."""
    total = 0.0
    for label, value in terms.items():
        first, second = sides(label, species)
        if all(outcome[s] for s in first) and all(given[r] for r in second):
            total += value
    return total


def log_linear(terms, species, outcome, given, possible=lambda state: True):
    states = [state for state in product((0, 1), repeat=len(species)) if possible(state)]
    weights = {state: math.exp(summed(terms, species, state, given)) for state in states}
    return weights.get(tuple(outcome), 0.0) / sum(weights.values())


def logit_of(s, terms, species, given):
    return summed(terms, species, [r == s for r in range(len(species))], given)


def bernoulli(logit, happened):
    return expit(logit if happened else -logit)


class Model:
    def __init__(self, species, eta):
        self.species, self.eta = list(species), eta
        self.states = list(product((0, 1), repeat=len(species)))

    def terms(self, *processes, site, season=0, visit=0):
        merged = {}
        for process in processes:
            for label, value in self.eta(process, site, season, visit).items():
                merged[label] = merged.get(label, 0.0) + value
        return merged

    def paths(self, site, y):
        """Each path of states, with its joint probability with ``y[season, visit, species]``."""
        seen = [
            {
                z: math.prod(self.detect(site, t, j, z, h) for j, h in enumerate(visits))
                for z in self.states
            }
            for t, visits in enumerate(y)
        ]
        pairs = list(product(self.states, repeat=2))
        moves = [{pair: self.move(site, t, *pair) for pair in pairs} for t in range(len(y) - 1)]
        first = {z: self.first(site, z) for z in self.states}
        return {
            path: first[path[0]]
            * math.prod(move[pair] for move, pair in zip(moves, pairwise(path), strict=True))
            * math.prod(table[z] for table, z in zip(seen, path, strict=True))
            for path in product(self.states, repeat=len(y))
        }

    def loglik(self, y):
        return np.log([sum(self.paths(site, history).values()) for site, history in enumerate(y)])

    def smoothed(self, site, y):
        """Occupancy ``(season, species)``."""
        paths = self.paths(site, y)
        return np.average(list(paths), axis=0, weights=list(paths.values()))

    def detect(self, site, season, visit, z, h):
        terms = self.terms(
            "detection", "detection_interactions", site=site, season=season, visit=visit
        )
        probability = 1.0
        for s, seen in enumerate(h):
            if not np.isnan(seen):
                probability *= (
                    bernoulli(logit_of(s, terms, self.species, z), seen) if z[s] else 1 - seen
                )
        return probability


class Mistaken:
    """Put before a model, it adds false positives to that model's true detections."""

    def detect(self, site, season, visit, z, h):
        where = {"site": site, "season": season, "visit": visit}
        false, confirm = (self.terms(p, **where) for p in ("false_positives", "confirmation"))
        true = [min(seen, 1) if z[s] else np.nan for s, seen in enumerate(h)]
        probability = super().detect(site, season, visit, z, true)
        for name, present, seen in zip(self.species, z, h, strict=True):
            if present and seen >= UNCONFIRMED:
                probability *= bernoulli(confirm.get(name, -np.inf), seen == CONFIRMED)
            elif not present and not np.isnan(seen):
                probability *= bernoulli(false.get(name, -np.inf), seen > 0) * (seen != CONFIRMED)
        return probability


class Dynamic(Model):
    def first(self, site, z):
        return log_linear(
            self.terms("initial", "initial_interactions", site=site), self.species, z, z
        )

    def move(self, site, season, z, after):
        probability = 1.0
        for s, present in enumerate(z):
            process = "extinction" if present else "colonization"
            terms = self.terms(process, f"{process}_interactions", site=site, season=season)
            probability *= bernoulli(logit_of(s, terms, self.species, z), after[s] != present)
        return probability


class LogLinear(Model):
    def __init__(self, species, eta, lagged):
        super().__init__(species, eta)
        self.lagged = lagged

    def first(self, site, z):
        terms = self.terms("initial" if self.lagged else "occupancy", "interactions", site=site)
        return log_linear(terms, self.species, z, z)

    def move(self, site, season, z, after):
        season += not self.lagged  # a covariate drives the step out of its season, if there is one
        terms = self.terms("occupancy", "interactions", "lag", site=site, season=season)
        return log_linear(terms, self.species, after, z)

    def detect(self, site, season, visit, z, h):
        if np.isnan(h).all():
            return 1.0
        terms = self.terms(
            "detection", "detection_interactions", site=site, season=season, visit=visit
        )
        return sum(
            log_linear(terms, self.species, full, z, lambda state: all(np.less_equal(state, z)))
            for full in self.states
            if all(np.isnan(seen) or seen == value for seen, value in zip(h, full, strict=True))
        )


class Community(Model):
    def __init__(self, species, eta, season_zero):
        super().__init__(species, eta)
        self.season_zero = season_zero

    def first(self, site, z):
        logits = self.terms("initial", site=site)

        def start(state):
            return math.prod(
                bernoulli(logits[name], state[s]) for s, name in enumerate(self.species)
            )

        if self.season_zero:
            return sum(start(before) * self.move(site, 0, before, z) for before in self.states)
        return start(z)

    def move(self, site, season, z, after):
        logits = [self.terms(p, site=site, season=season) for p in ("colonization", "persistence")]
        return math.prod(
            bernoulli(logits[z[s]].get(name, 0.0), after[s]) for s, name in enumerate(self.species)
        )
