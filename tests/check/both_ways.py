import json


def check_both_ways(cli, *words, status):
    """The report from a lab. On Unix sockets every check must have the same verdict."""
    words = ("check", *words, "--format", "json", "--seed", 1)
    in_lab = json.loads(cli(*words, status=status).stdout)
    on_sockets = json.loads(cli(*words, "--no-sandbox", status=None).stdout)
    assert verdicts(on_sockets) == verdicts(in_lab), f"{on_sockets['output']}\n{in_lab['output']}"
    return in_lab


def verdicts(report):
    return {test["name"]: (test["status"], test["max_score"]) for test in report["tests"]}
