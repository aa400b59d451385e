"""The checks that a campaign makes of its own runs and hosts, and what the report says of them."""
