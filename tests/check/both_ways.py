import json


def check_both_ways(cli, *words, status, by_chance=()):
    """The report from a lab. On Unix sockets every check must have the same verdict, except those
    in which a race between routers decides, either way."""
    words = ("check", *words, "--format", "json", "--seed", 1)
    in_lab = json.loads(cli(*words, status=status).stdout)
    on_sockets = json.loads(cli(*words, "--no-sandbox", status=status).stdout)

    def verdicts(report):
        tests = (test for test in report["tests"] if test["name"] not in by_chance)
        return {test["name"]: (test["status"], test["max_score"]) for test in tests}

    assert verdicts(on_sockets) == verdicts(in_lab), f"{on_sockets['output']}\n{in_lab['output']}"
    return in_lab
