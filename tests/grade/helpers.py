import csv
import io
import tarfile
import zipfile

from lab.grade import lms
from lab.grade.submission_files import SubmissionFiles
from tests.check.faulty import SOLUTION

GOOD = SOLUTION.read_text()
NO_ARP_REPLY = GOOD.replace("send_arp(interface, 2,", "send_arp(interface, 1,")
SHORT = "topology: pcom\ntable: pcom\nchecks: {arp-reply: 40, forward: 60}\n"


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in files.items():
            archive.writestr(name, contents)
    return data.getvalue()


def tarred(files, links=()):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w:gz") as archive:
        for name, contents in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(contents)
            archive.addfile(member, io.BytesIO(contents))
        for name, target in links:
            member = tarfile.TarInfo(name)
            member.type, member.linkname = tarfile.SYMTYPE, target
            archive.addfile(member)
    return data.getvalue()


def put(folder, files):
    for name, contents in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return folder


def files_of(folder):
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def found_in(path):
    return lms.find_submissions(path, ignored=path / "out")[0]


def names_in(submission):
    return ["/".join(parts) for parts in SubmissionFiles(submission.entries()).paths]


def rows(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def scores(answer):
    return {row["submission"]: row["score"] for row in answer["submissions"]}
