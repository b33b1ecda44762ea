"""Self-contained HTML pages: the evaluation report, and the pieces that the studies share."""
