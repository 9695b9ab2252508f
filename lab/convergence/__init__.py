"""Whether routing has settled. A running lab and the simulator ask in the same way.

`ours.py` judges our own routers by what they say of themselves, and `others.py` judges other
programs by what they have sent.
"""
