"""The parts of `study backtest`: the plan, the models, the market runs, and what they show."""
