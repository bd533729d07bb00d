"""When each figure was sold: dates, periods, calendars, and the gaps between them."""
