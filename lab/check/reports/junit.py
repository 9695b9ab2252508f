"""Results as JUnit XML, for CI."""

from xml.etree import ElementTree

from lab.check.reports import findings
from lab.check.reports.text import failure_text, skip_message
from lab.check.results import Result
from lab.common.text import escape_controls


def report(result: Result, reveal: bool) -> str:
    failures = sum(outcome.failed for outcome in result.outcomes)
    name = escape_controls(result.assignment)
    suite = ElementTree.Element(
        "testsuite",
        name=name,
        tests=str(len(result.outcomes)),
        failures=str(failures),
        time=f"{sum(o.seconds for o in result.outcomes):.3f}",
    )
    ElementTree.SubElement(
        ElementTree.SubElement(suite, "properties"), "property", name="seed", value=str(result.seed)
    )
    for number, outcome in enumerate(result.outcomes, 1):
        secret = outcome.hidden and not reveal
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname=name,
            name=f"hidden-{number}" if secret else outcome.name,
            time=f"{outcome.seconds:.3f}",
        )
        if outcome.skipped:
            ElementTree.SubElement(case, "skipped", message="" if secret else skip_message(outcome))
        elif outcome.failed:
            failure = ElementTree.SubElement(
                case, "failure", message="failed" if secret else escape_controls(outcome.problem)
            )
            failure.text = "" if secret else failure_text(outcome) or result.details
    ElementTree.SubElement(suite, "system-out").text = findings.summary(result, reveal)
    ElementTree.indent(suite)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(suite, "unicode")}\n'
