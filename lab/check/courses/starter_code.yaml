# This file lists the quirks of each course's starter code, and says how that course's submissions
# are built and started. A quirk is something unusual that the starter code does, so it costs a
# student no points. An assignment gets the quirks of its `table` and the quirks of its `via`.
# lab/check/kinds/ipv4/quirks.py defines the quirks.
#
# In each build script, the second pattern of `case` is a line break between two stars. It matches
# if more than one file was found.
table:
  pcom:
    quirks:
      - answers-arp-for-every-interface
      - sums-odd-lengths-wrongly
      - replies-from-the-ingress-address
      - cuts-long-frames
      - may-have-a-static-arp-table
  sr:
    quirks: [sweeps-arp-requests, gives-up-late, forwards-ttl-0]
via:
  vns:
    quirks: [never-gives-checksum-0]
    name: make sr
    router: ./sr
    tools: {make: make, gcc: gcc}
    # The sources may be in the top folder, in router/ or in src/. Old binaries are removed first,
    # because `make` would take them to be up to date.
    build: |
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
  vns-java:
    quirks:
      - never-gives-checksum-0
      - loses-a-carry
      - takes-padding-for-data
      - forwards-ttl-0
      - is-given-macs
      - sweeps-arp-requests
      - sends-rip-to-the-broadcast-mac
    name: javac
    # These options make Java use little memory and start quickly.
    router: >-
      java -Xmx128m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData
      -jar VirtualNetwork.jar
    tools: {javac: default-jdk-headless}
    # This script does what the course's build.xml does. It leaves out files named ._*, which macOS
    # adds. It reads the sources as Latin-1, because every byte is valid in that encoding.
    build: |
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
          -exec javac -J-Xmx512m -J-XX:+UseSerialGC -J-XX:TieredStopAtLevel=1 \
          -nowarn -encoding ISO-8859-1 -d "$classes" {} + || exit
      jar -J-Xmx128m cfe VirtualNetwork.jar edu.wisc.cs.sdn.vnet.Main -C "$classes" .
switch:
  rl: &rl
    name: make
    router: python3 switch.py
    tools: {make: make, gcc: gcc}
    # If the starter's library is missing, or does not build, the checker uses its own wrapper.py.
    build: |
      found=./switch.py
      [ -f switch.py ] || found=$(find . -name switch.py -type f ! -path '*/.*')
      case $found in
          "") echo "There is no switch.py."; exit 1 ;;
          *"
      "*) echo "There is more than one switch.py, so keep only one of these:"; echo "$found"; exit 1 ;;
      esac
      [ "$found" = ./switch.py ] || cp -R "$(dirname "$found")/." .
      rm -f dlink.so lib/*.o
      [ ! -f Makefile ] || make || true
  rl-2025: *rl
