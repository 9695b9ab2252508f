"""What the supervisor and its clients share: how they find each other, and what they say."""
