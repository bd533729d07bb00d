"""Certified bounds on ∫₀¹ H(x) dx, which is what a mean service level needs."""
