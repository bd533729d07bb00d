"""Which column is what: dates, products, demand, and what stands beside them."""
