"""`order` and `backtest`: read the files, run the planning pipeline, and report on it."""
