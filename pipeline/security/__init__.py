"""The N-1 designs as `clear` and the studies run them: assumptions, comparisons and pages."""
