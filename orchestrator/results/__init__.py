"""Presenting a finished campaign, in the report and in MLflow. Nothing here runs a stage."""
