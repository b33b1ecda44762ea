"""What the evaluation report and the studies' pages are made with."""
