"""How a course's submissions are built and started, when the teacher does not say."""

from typing import NamedTuple

from lab.topology.model import Via

# The sources may be at the top, or in router/ or src/. `make` would keep a stale binary.
_BUILD_SR = r"""
[ ! -d sr ] || mv sr sr.folder
found=$(find . -iname makefile -type f ! -path '*/.*' -exec grep -l '^sr *:' {} +)
case $found in
    "") echo "No Makefile has a rule for sr."; exit 1 ;;
    *"
"*) echo "More than one Makefile builds sr, so keep only one of these:"; echo "$found"; exit 1 ;;
esac
folder=$(dirname "$found")
rm -f sr "$folder/sr" "$folder"/*.o "$folder"/.*.d
make -C "$folder" -f "$(basename "$found")" sr || exit
[ "$folder" = . ] || ln -s "$folder/sr" sr
"""
# What the course's build.xml does. Files named ._* are macOS's, and every byte is valid Latin-1.
_BUILD_JAVA = r"""
found=$(find . -name Main.java -type f ! -path '*/.*' -exec grep -l 'package.*sdn.vnet *;' {} +)
case $found in
    "") echo "There is no Main.java of the package edu.wisc.cs.sdn.vnet."; exit 1 ;;
    *"
"*) echo "There is more than one Main.java, so keep only one of these:"; echo "$found"; exit 1 ;;
esac
classes=$(mktemp -d)
sources=${found%edu/wisc/cs/sdn/vnet/Main.java}
[ -d "$sources" ] || sources=.
rm -f VirtualNetwork.jar
find "$sources" -name '*.java' ! -name '._*' \
    -exec javac -J-Xmx512m -nowarn -encoding ISO-8859-1 -d "$classes" {} + || exit
jar -J-Xmx128m cfe VirtualNetwork.jar edu.wisc.cs.sdn.vnet.Main -C "$classes" .
"""
_SMALL_AND_QUICK_TO_START = "-Xmx128m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData"


class Recipe(NamedTuple):
    name: str
    """What a report calls the build."""
    build: str
    """For a shell."""
    router: str
    tools: dict[str, str]
    """Each with its Debian package."""


RECIPES = {
    Via.VNS: Recipe("make sr", _BUILD_SR, "./sr", {"make": "make", "gcc": "gcc"}),
    Via.VNS_JAVA: Recipe(
        "javac",
        _BUILD_JAVA,
        f"java {_SMALL_AND_QUICK_TO_START} -jar VirtualNetwork.jar",
        {"javac": "default-jdk-headless"},
    ),
}
