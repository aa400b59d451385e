"""The campaign's folder and what is kept in it. Only the driver writes there."""
