def test_the_ring_heals(start_lab):
    lab = start_lab("ring6")
    lab.link("r1", "r2", "down")
    lab.wait()
    assert lab.traceroute("h1", "h2") == ["r1", "r6", "r5", "r4", "r3", "r2", "h2"]
