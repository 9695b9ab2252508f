"""A finding about a fault that keeps real hosts from talking."""

from lab.check.results import HOSTS, Finding


def found(key: str, does: str, evidence: list[str], should: str) -> list[Finding]:
    return [Finding(key, f"Your router {does}.", evidence, should, list(HOSTS))]
