"""Logging campaigns to MLflow. The campaign folder is the record; MLflow is brought up to date with it."""
