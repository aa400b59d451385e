"""Addresses of servers, as a campaign file or the environment gives them."""

import re


def is_full_address(uri: str) -> bool:
    """MLflow takes anything else for a path from the working directory."""
    return bool(re.match(r"[\w+]+://|databricks", uri)) and not re.match(r"sqlite:///(?!/)", uri)


def without_password(text: str) -> str:
    return re.sub(r"(://[^/:@\s]*):[^\s]*@", r"\1:***@", text)
