"""One feeder, in one state or through a series: what `powerflow` and `qualify` do."""
