"""Forward-backward for many species that move independently, given the last community state.

It never builds the 4^S transition matrix. A season's data fix some species, such as those that were
detected for certain, and only the states of the *free* ones are kept. A row over those is a
Kronecker product, of a *high* half of the free species and a *low* half, so a step is a product of
matrices whose sides are about the square root of a row. Sites differ in what they fix, so this runs
one site at a time, and the lanes hold the states that a step leaves.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from pymc_cooccur.likelihood.hmm.forward_backward import SAFE
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.jit import inline, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, Lanes, as_lanes, repeat
from pymc_cooccur.likelihood.simd.routines import allocating_routine, routine

_RUN = 8  # blocks of states whose halves are kept at once: they fit the processor's first cache
_NO_ROWS = (np.uint64(0),) * WIDTH


@allocating_routine
def sparse_forward_backward(
    expected: Arrays, emission: np.ndarray, lookup: np.ndarray, p: np.ndarray, uses: np.ndarray
) -> Lanes:
    """Like `with_probabilities`, from and to the transition's table in place of its matrix."""
    (n_times, n_states), n_species = emission.shape, len(lookup)
    first, seen = lanes.floats(expected[0]), lanes.floats(emission)
    smoothed = lanes.floats(expected[2])
    lanes.fill(expected[2], 0.0)
    tables = np.empty((WIDTH, len(p), n_states, 2 * n_species))
    counts = np.zeros((WIDTH, len(p), n_states, n_species + 1))
    _to_sites(p, lookup, tables)
    side = 1 << (n_species + 1) // 2
    shape = max(side, _RUN), side + 1  # the odd width spreads a column over the cache
    work = lanes.empty(shape), lanes.empty(shape), lanes.empty(shape)
    for room in work:
        lanes.fill(room, 0.0)
    states, sizes = np.empty((n_times, n_states), np.int64), np.empty((n_times,), np.int64)
    filtered, evidence = np.empty((n_times, n_states)), np.empty((n_times, n_states))
    future = np.empty((n_states // WIDTH, WIDTH))

    loglik = repeat(0.0)
    for k in range(WIDTH):
        total = 0.0
        for t in range(n_times):
            for j in range(2 * WIDTH):  # spare lanes and rows
                filtered[t, j] = evidence[t, j] = 0.0
            sizes[t] = _list_states(seen[t * n_states :], k, states[t], evidence[t])
            if t > 0:
                table = tables[k, min(t, len(p)) - 1]
                move = table, states[t - 1, : sizes[t - 1]], states[t, : sizes[t]]
                _forward(move, filtered[t - 1].reshape(-1, WIDTH), filtered[t], work)
            else:
                for j in range(sizes[0]):
                    filtered[0, j] = first[states[0, j], k]
            total += _update(filtered[t, : sizes[t]], evidence[t])
        loglik = lanes.with_lane(loglik, total, k)

        lanes.fill(as_lanes(future), 1.0)
        for t in range(n_times - 1, -1, -1):
            for j in range(sizes[t]):
                smoothed[t * n_states + states[t, j], k] = filtered[t, j] * future.flat[j]
                evidence[t, j] *= future.flat[j]
            if t > 0:
                m, n_low = min(t, len(p)) - 1, _low_half(sizes[t])
                move = tables[k, m], states[t - 1, : sizes[t - 1]], states[t, : sizes[t]]
                before, later = filtered[t - 1].reshape(-1, WIDTH), evidence[t].reshape(-1, n_low)
                _backward(move, before, later, future, counts[k, m], work)

    _from_sites(counts, lookup, uses)
    for i in range(n_states):
        expected[0][i] = expected[2][0, i]
    return loglik


@step
def _to_sites(p: np.ndarray, lookup: np.ndarray, tables: np.ndarray) -> None:
    """Fill ``tables[site, time, state, 2 * species + outcome]``."""
    for m in range(len(p)):
        for state in range(tables.shape[2]):
            for i in range(tables.shape[3]):
                each = p[m, 0, np.uint64(lookup[i >> 1, 0, state] + (i & 1))]
                for k in range(WIDTH):
                    tables[k, m, state, i] = lanes.lane(each, k)


@step
def _from_sites(counts: np.ndarray, lookup: np.ndarray, uses: np.ndarray) -> None:
    """From how often each species is present after each state and, last, how often it is left."""
    lanes.fill(uses, 0.0)
    for m in range(len(uses)):
        for state in range(counts.shape[2]):
            left = present = repeat(0.0)
            for k in range(WIDTH):
                left = lanes.with_lane(left, counts[k, m, state, len(lookup)], k)
            for s in range(len(lookup)):
                for k in range(WIDTH):
                    present = lanes.with_lane(present, counts[k, m, state, s], k)
                uses[m, 0, np.uint64(lookup[s, 0, state])] += left - present
                uses[m, 0, np.uint64(lookup[s, 0, state] + 1)] += present


@step
def _list_states(seen: np.ndarray, k: int, states: np.ndarray, evidence: np.ndarray) -> int:
    """List site k's states in a season, in order, with their emissions; return how many."""
    always, ever = len(states) - 1, 0
    for state in range(len(states)):
        if seen[state, k] != 0:
            always, ever = always & state, ever | state
    free, subset, n = ever & ~always, 0, 0
    while n == 0 or subset:
        states[n], evidence[n] = always | subset, seen[always | subset, k]
        subset, n = subset - free & free, n + 1
    return n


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
def _halves(move: Arrays, start: int, weight: Lanes, high: np.ndarray, low: np.ndarray) -> None:
    """For a block of sources, the chance of reaching target ``u * len(low) + v``, as two factors.

    Those are ``high[u]``, which takes in the fixed species and a ``weight``, and ``low[v]``.
    """
    table, sources, targets = move
    rows = _rows(sources, start)
    free, fixed, n_high, n_low = targets[0] ^ targets[-1], targets[0], 1, 1
    for s in range(table.shape[1] // 2):
        if not free >> s & 1:
            weight *= _gather(table, rows, 2 * s + (fixed >> s & 1))
    high[0], low[0] = weight, repeat(1.0)
    for s in range(table.shape[1] // 2):
        if free >> s & 1:
            absent, present = _gather(table, rows, 2 * s), _gather(table, rows, 2 * s + 1)
            if n_low < len(low):
                n_low = _double(low, n_low, absent, present)
            else:
                n_high = _double(high, n_high, absent, present)


@inline
def _gather(table: np.ndarray, rows: tuple[np.uint64, ...], column: int) -> Lanes:
    result = repeat(0.0)
    for k in range(WIDTH):
        result = lanes.with_lane(result, table[rows[k], np.uint64(column)], k)
    return result


@inline
def _scatter(table: np.ndarray, rows: tuple[np.uint64, ...], column: int, amounts: Lanes) -> None:
    for k in range(WIDTH):
        table[rows[k], np.uint64(column)] += lanes.lane(amounts, k)


@inline
def _rows(sources: np.ndarray, start: int) -> tuple[np.uint64, ...]:
    """The state in each lane. The last source fills the spare ones."""
    rows = _NO_ROWS
    for k in range(WIDTH):
        rows = tuple_setitem(rows, k, np.uint64(sources[min(start + k, len(sources) - 1)]))
    return rows


@inline
def _double(half: np.ndarray, n: int, absent: Lanes, present: Lanes) -> int:
    for i in range(n):
        half[np.uint64(n + i)] = half[i] * present
        half[i] *= absent
    return 2 * n


@inline
def _fold(half: np.ndarray, n: int) -> Lanes:
    """The transpose of `_double`: sum the last species out, and return its presence."""
    present = repeat(0.0)
    for i in range(n):
        present += half[np.uint64(n + i)]
        half[i] += half[np.uint64(n + i)]
    return present


@routine
def _forward(move: Arrays, before: np.ndarray, predicted: np.ndarray, work: Arrays) -> None:
    (high, low, sums), n_blocks = work, -(-len(move[1]) // WIDTH)
    n_low = _low_half(len(move[2]))
    n_high = len(move[2]) // n_low
    lanes.fill(sums[:n_high], 0.0)
    for first in range(0, n_blocks, _RUN):
        n = min(_RUN, n_blocks - first)
        for b in range(n):
            here = as_lanes(before)[first + b]
            _halves(move, (first + b) * WIDTH, here, high[b], low[b, :n_low])
        for u in range(0, n_high, 2):
            for v in range(0, n_low, 4):
                _add_tile(high[:n], low, sums, np.uint64(u), np.uint64(v))
    for u in range(n_high):
        for v in range(n_low):
            predicted[u * n_low + v] = lanes.total(sums[u, v])


@inline
def _add_tile(high: np.ndarray, low: np.ndarray, sums: np.ndarray, u: Any, v: Any) -> None:
    """Add two rows by four columns of ``high.T @ low``, which stay in registers meanwhile."""
    one = np.uint64(1)
    top, bottom, w, x, y = sums[u], sums[u + one], v + one, v + one + one, v + one + one + one
    a, b, c, d = top[v], top[w], top[x], top[y]
    e, f, g, h = bottom[v], bottom[w], bottom[x], bottom[y]
    for r in range(len(high)):
        p, q, row = high[r, u], high[r, u + one], low[r]
        a, b, c, d = a + p * row[v], b + p * row[w], c + p * row[x], d + p * row[y]
        e, f, g, h = e + q * row[v], f + q * row[w], g + q * row[x], h + q * row[y]
    top[v], top[w], top[x], top[y] = a, b, c, d
    bottom[v], bottom[w], bottom[x], bottom[y] = e, f, g, h


@inline
def _both_ways(later: np.ndarray, halves: Arrays, by_high: np.ndarray, by_low: np.ndarray) -> None:
    """``later @ low`` and ``high @ later`` in one pass. Spare rows of ``later`` must hold zeros."""
    high, low = halves
    lanes.fill(by_low, 0.0)
    for u in range(0, len(high), 4):
        one, two, three, four = later[u], later[u + 1], later[u + 2], later[u + 3]
        p, q, r, s = high[u], high[u + 1], high[u + 2], high[u + 3]
        a = b = c = d = repeat(0.0)
        for v in range(len(low)):
            x = low[v]
            a, b, c, d = a + x * one[v], b + x * two[v], c + x * three[v], d + x * four[v]
            by_low[v] = by_low[v] + p * one[v] + q * two[v] + r * three[v] + s * four[v]
        by_high[u], by_high[u + 1], by_high[u + 2], by_high[u + 3] = a, b, c, d


@routine
def _backward(
    move: Arrays,
    before: np.ndarray,
    later: np.ndarray,
    future: np.ndarray,
    uses: np.ndarray,
    work: Arrays,
) -> None:
    """From the targets' evidence ``later[u, v]``, that of the sources, and their counts."""
    _, sources, targets = move
    n_rows, n_columns = len(targets) // later.shape[1], later.shape[1]
    high, low = work[0][0, : max(n_rows, 4)], work[1][0, :n_columns]
    by_high, by_low = work[2][0], work[2][1, :n_columns]
    lanes.fill(high, 0.0)
    for b in range(-(-len(sources) // WIDTH)):
        _halves(move, b * WIDTH, repeat(1.0), high, low)
        _both_ways(later, (high, low), by_high, by_low)
        here, total = as_lanes(before)[b], repeat(0.0)
        for u in range(len(high)):
            by_high[u] *= high[u]
            total += by_high[u]
        for v in range(len(low)):
            by_low[v] *= low[v]
        as_lanes(future)[b], n_high, n_low = total, n_rows, n_columns
        rows = _rows(sources, b * WIDTH)
        _scatter(uses, rows, uses.shape[1] - 1, total * here)
        for s in range(uses.shape[1] - 2, -1, -1):
            if targets[0] >> s & 1:
                present = total
            elif not targets[-1] >> s & 1:
                continue
            elif n_high > 1:
                n_high //= 2
                present = _fold(by_high, n_high)
            else:
                n_low //= 2
                present = _fold(by_low, n_low)
            _scatter(uses, rows, s, present * here)
