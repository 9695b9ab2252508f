"""Looking at a running lab: traces, captures, echoes and its status."""
