"""Brackets on the tail Pr[Σ wᵢBᵢ ≥ t] for independent Bernoulli Bᵢ, rounding error included.

This is the P of a weighted quantile. Weights and thresholds are integers (see `integers`), so
whether a sum reaches its threshold is decided exactly. `choose` picks among the methods:

- `binomial`: equal weights and equal chances;
- `lattice`: small weights, by the Poisson-binomial recursion;
- `shifted`: equal weights and many close chances, by a series;
- `diagram`: few samples, or weights that decay fast;
- `fourier`: any weights, to a tolerance. `prefixes` does it for many sample sizes at once, and
  `clusters` and `window` look closer where the sums cluster at the threshold.

docs/evaluating-p.md derives each error term.
"""
