"""Forward-backward for many species that move independently, given the last community state.

It never builds the 4^S transition matrix. A season's data fix some species, such as those that were
detected for certain, and only the states of the *free* ones are kept. A row over those is a
Kronecker product, of a *high* half of the free species and a *low* half, so a step is a product of
matrices whose sides are about the square root of a row. Sites differ in what they fix, so this runs
one site at a time, and the lanes hold the states that a step leaves.
"""

import numpy as np

from pymc_cooccur.likelihood.hmm.forward_backward import SAFE, multiply
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.jit import helper, inline, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, Lanes, as_lanes, repeat
from pymc_cooccur.likelihood.simd.routines import allocating_routine, routine

_RUN = 8  # blocks of states whose halves are kept at once: they fit the processor's first cache


@allocating_routine
def sparse_forward_backward(
    expected: Arrays, emission: np.ndarray, lookup: np.ndarray, p: np.ndarray, uses: np.ndarray
) -> Lanes:
    """Like `with_probabilities`, from and to the transition's table in place of its matrix."""
    (n_times, n_states), n_species = emission.shape, len(lookup)
    first, seen = lanes.floats(expected[0]), lanes.floats(emission)
    smoothed = lanes.floats(expected[2])
    lanes.fill(expected[2], 0.0)
    by_site = WIDTH, len(p), p.shape[2]
    tables, counts = np.empty(by_site), np.zeros(by_site)
    by_lane, side = lanes.floats(p), 1 << (n_species + 1) // 2
    for i in range(len(by_lane)):
        for k in range(WIDTH):
            tables.flat[k * len(by_lane) + i] = by_lane[i, k]
    work = lanes.empty((_RUN, side)), lanes.empty((_RUN, side)), lanes.empty((side + 2, side))
    states = np.empty((n_times, n_states), np.int64)

    loglik = repeat(0.0)
    for k in range(WIDTH):
        filtered, evidence = np.zeros((n_times, n_states)), np.zeros((n_times, n_states))
        sizes = _list_states(seen, k, states, evidence)
        for j in range(sizes[0]):
            filtered[0, j] = first[states[0, j], k]
        total = 0.0
        for t in range(n_times):
            if t > 0:
                table = tables[k, min(t, len(p)) - 1]
                move = table, lookup, states[t - 1, : sizes[t - 1]], states[t, : sizes[t]]
                _forward(move, filtered[t - 1].reshape(-1, WIDTH), filtered[t], work)
            total += _update(filtered[t, : sizes[t]], evidence[t])
        loglik = lanes.with_lane(loglik, total, k)

        future = np.ones((n_states // WIDTH, WIDTH))
        for t in range(n_times - 1, -1, -1):
            for j in range(sizes[t]):
                smoothed[t * n_states + states[t, j], k] = filtered[t, j] * future.flat[j]
                evidence[t, j] *= future.flat[j]
            if t > 0:
                m, n_low = min(t, len(p)) - 1, _low_half(sizes[t])
                move = tables[k, m], lookup, states[t - 1, : sizes[t - 1]], states[t, : sizes[t]]
                before, later = filtered[t - 1].reshape(-1, WIDTH), evidence[t].reshape(-1, n_low)
                _backward(move, before, later, future, counts[k, m], work)

    by_lane = lanes.floats(uses)
    for i in range(len(by_lane)):
        for k in range(WIDTH):
            by_lane[i, k] = counts.flat[k * len(by_lane) + i]
    for i in range(n_states):
        expected[0][i] = expected[2][0, i]
    return loglik


@helper
def _list_states(seen: np.ndarray, k: int, states: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """List site k's states in each season, in order, with their emissions; return how many."""
    n_times, n_states = states.shape
    sizes = np.empty(n_times, np.int64)
    for t in range(n_times):
        always, ever = n_states - 1, 0
        for state in range(n_states):
            if seen[t * n_states + state, k] != 0:
                always, ever = always & state, ever | state
        free, subset, n = ever & ~always, 0, 0
        while n == 0 or subset:
            states[t, n], evidence[t, n] = always | subset, seen[t * n_states + always + subset, k]
            subset, n = subset - free & free, n + 1
        sizes[t] = n
    return sizes


@step
def _update(predicted: np.ndarray, evidence: np.ndarray) -> float:
    """Bayes' rule, in place. Return the log of its divisor, or NaN if underflow could matter."""
    scale, least = 0.0, 1.0
    for j in range(len(predicted)):
        scale, least = scale + predicted[j] * evidence[j], min(least, predicted[j])
    inverse = 1 / scale
    for j in range(len(predicted)):
        evidence[j] *= inverse
        predicted[j] *= evidence[j]
    return np.nan if least < SAFE else np.log(scale)


@inline
def _low_half(n_states: int) -> int:
    n_low = 1
    while n_low * n_low < n_states:
        n_low *= 2
    return n_low


@step
def _halves(move: Arrays, start: int, high: np.ndarray, low: np.ndarray) -> None:
    """For a block of sources, the chance of reaching target ``u * len(low) + v``, as two factors.

    Those are ``high[u]``, which takes in the fixed species too, and ``low[v]``.
    """
    table, lookup, sources, targets = move
    high[0], low[0], fixed, n_high, n_low = repeat(1.0), repeat(1.0), repeat(1.0), 1, 1
    for s in range(len(lookup)):
        absent = present = repeat(0.0)
        for k in range(WIDTH):
            cell = _cell(lookup, s, sources, start + k)
            absent = lanes.with_lane(absent, table[cell], k)
            present = lanes.with_lane(present, table[cell + np.uint64(1)], k)
        if not (targets[0] ^ targets[-1]) >> s & 1:
            fixed *= present if targets[0] >> s & 1 else absent
        elif n_low < len(low):
            n_low = _double(low, n_low, absent, present)
        else:
            n_high = _double(high, n_high, absent, present)
    for u in range(n_high):
        high[u] *= fixed


@inline
def _cell(lookup: np.ndarray, s: int, sources: np.ndarray, i: int) -> np.uint64:
    """The last source fills the spare lanes."""
    return np.uint64(lookup[s, 0, np.uint64(sources[np.uint64(min(i, len(sources) - 1))])])


@inline
def _double(half: np.ndarray, n: int, absent: Lanes, present: Lanes) -> int:
    for i in range(n):
        half[np.uint64(n + i)] = half[i] * present
        half[i] *= absent
    return 2 * n


@inline
def _fold(half: np.ndarray, n: int) -> tuple[Lanes, Lanes]:
    """The transpose of `_double`: sum the last species out, and return its margin."""
    absent = present = repeat(0.0)
    for i in range(n):
        upper = half[np.uint64(n + i)]
        absent, present = absent + half[i], present + upper
        half[i] += upper
    return absent, present


@routine
def _forward(move: Arrays, before: np.ndarray, predicted: np.ndarray, work: Arrays) -> None:
    (high, low, sums), n_blocks = work, -(-len(move[2]) // WIDTH)
    n_low = _low_half(len(move[3]))
    n_high, row = len(move[3]) // n_low, sums[-1, :n_low]
    lanes.fill(sums[:n_high], 0.0)
    for first in range(0, n_blocks, _RUN):
        n = min(_RUN, n_blocks - first)
        for b in range(n):
            _halves(move, (first + b) * WIDTH, high[b], low[b, :n_low])
            for u in range(n_high):
                high[b, u] *= as_lanes(before)[first + b]
        for u in range(n_high):
            multiply(low, high[:n, u], row, True)
            for v in range(n_low):
                sums[u, v] += row[v]
    for u in range(n_high):
        for v in range(n_low):
            predicted[u * n_low + v] = lanes.total(sums[u, v])


@routine
def _backward(
    move: Arrays,
    before: np.ndarray,
    later: np.ndarray,
    future: np.ndarray,
    uses: np.ndarray,
    work: Arrays,
) -> None:
    """From the targets' evidence ``later[u, v]``, that of the sources, and the cells' uses."""
    _, lookup, sources, targets = move
    high, low = work[0][0, : len(targets) // later.shape[1]], work[1][0, : later.shape[1]]
    by_high, by_low = work[2][-1, : len(high)], work[2][-2, : len(low)]
    for b in range(-(-len(sources) // WIDTH)):
        _halves(move, b * WIDTH, high, low)
        multiply(later, low, by_high, False)
        multiply(later, high, by_low, True)
        here, total = as_lanes(before)[b], repeat(0.0)
        for u in range(len(high)):
            by_high[u] *= high[u]
            total += by_high[u]
        for v in range(len(low)):
            by_low[v] *= low[v]
        as_lanes(future)[b], n_high, n_low = total, len(high), len(low)
        for s in range(len(lookup) - 1, -1, -1):
            if not (targets[0] ^ targets[-1]) >> s & 1:
                present = total * (targets[0] >> s & 1)
                absent = total - present
            elif n_high > 1:
                n_high //= 2
                absent, present = _fold(by_high, n_high)
            else:
                n_low //= 2
                absent, present = _fold(by_low, n_low)
            absent, present = absent * here, present * here
            for k in range(WIDTH):
                cell = _cell(lookup, s, sources, b * WIDTH + k)
                uses[cell] += lanes.lane(absent, k)
                uses[cell + np.uint64(1)] += lanes.lane(present, k)
