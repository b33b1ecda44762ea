"""Tomorrow's predictions and day-ahead market, with no retraining: what `flexmarket daily` does."""
