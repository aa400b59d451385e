"""The campaign: its file, its stages and their resume, MLflow, the report and the command line."""
