"""Forecasts of demand, and the likely size of their errors, each from earlier periods alone."""
