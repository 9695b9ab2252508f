"""This module writes a result as JUnit XML, which continuous integration services can show."""

from xml.etree import ElementTree

from lab.check.reports import findings
from lab.check.reports.text import failure_text, skip_message
from lab.check.results import Result
from lab.common.text import escape_controls


def report(result: Result, reveal: bool) -> str:
    """Return the result as a test suite, with one test case for each check."""
    failures = sum(outcome.failed for outcome in result.outcomes)
    name = escape_controls(result.assignment)
    suite = ElementTree.Element(
        "testsuite",
        name=name,
        tests=str(len(result.outcomes)),
        failures=str(failures),
        time=f"{sum(o.seconds for o in result.outcomes):.3f}",
    )
    properties = ElementTree.SubElement(suite, "properties")
    ElementTree.SubElement(properties, "property", name="seed", value=str(result.seed))
    for number, outcome in enumerate(result.outcomes, 1):
        is_hidden = outcome.hidden and not reveal
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname=name,
            name=f"hidden-{number}" if is_hidden else outcome.name,
            time=f"{outcome.seconds:.3f}",
        )
        if outcome.skipped:
            message = "" if is_hidden else skip_message(outcome)
            ElementTree.SubElement(case, "skipped", message=message)
        elif outcome.failed:
            message = "failed" if is_hidden else escape_controls(outcome.problem)
            failure = ElementTree.SubElement(case, "failure", message=message)
            if not is_hidden:
                failure.text = failure_text(outcome) or result.details
    ElementTree.SubElement(suite, "system-out").text = findings.summary(result, reveal)
    ElementTree.indent(suite)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(suite, "unicode")}\n'
