"""What is measured of an order: its regret in money or as a share, or its service level."""
