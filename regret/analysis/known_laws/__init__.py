"""The regret on one instance whose laws are known."""
