"""This module reads Gradescope's export: a folder for each submission, and one file about all."""

from functools import partial

import yaml

from lab.grade.archives import MAX_DOWNLOAD_BYTES, SubmissionRejected
from lab.grade.lms.submission import GRADESCOPE, Submission, TopLevelFiles, strip_folder

_METADATA = "submission_metadata.yml"


def is_download(members: TopLevelFiles) -> bool:
    return _METADATA in members


def read(members: TopLevelFiles) -> list[Submission]:
    """Return the submissions, and remove their folders from `members`."""
    if not is_download(members):
        return []
    try:
        (entry,) = members.pop(_METADATA)()
        # The base loader gives every value as text, so an id keeps its leading zeros.
        # CBaseLoader is its faster version, which not every PyYAML has.
        loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
        about = yaml.load(entry.read(MAX_DOWNLOAD_BYTES), loader)
        people = {name: [dict(p) for p in record[":submitters"]] for name, record in about.items()}
    except (yaml.YAMLError, AttributeError, LookupError, TypeError, ValueError):
        raise SubmissionRejected(
            f"its {_METADATA} does not list the :submitters of each folder"
        ) from None
    for name in people:
        if not name or name[0] == "." or "/" in name:
            raise SubmissionRejected(
                f"its {_METADATA} lists {name!r}, which is not the name of a folder"
            )
    found = []
    for name, team in people.items():
        who = ", ".join(str(person.get(":name", "")) for person in team)
        # ":sid" is Gradescope's key for a student id.
        ids = [
            [str(person[key]) for key in (":sid", ":email") if person.get(key)] for person in team
        ]
        submission = Submission(name, GRADESCOPE, who, ids)
        if name in members:
            submission.listings.append(partial(strip_folder, members.pop(name)))
        found.append(submission)
    return found
