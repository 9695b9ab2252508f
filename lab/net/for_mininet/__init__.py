"""For those who know Mininet: its prompt on our labs, and our router in their scripts."""
