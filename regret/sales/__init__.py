"""What a table means: which column is what, the products and the calendar. Gives `Sales`."""
