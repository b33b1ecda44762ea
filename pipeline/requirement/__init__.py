"""An uncertainty requirement for any series of forecasts, with no network."""
