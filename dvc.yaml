# Each stage depends on all the code that it imports, so that no edit leaves a stale result.
vars:
  # The interpreter that has flexmarket, and the folder that holds its four packages.
  # Update both if the environment moves.
  - python: env PATH=".venv/bin:$PATH" python
    code: .

stages:
  day_ahead:
    desc: Clear the day-ahead market of each day
    cmd: ${python} -m pipeline stage day_ahead
    params: [system, day_ahead]
    deps:
      - data/systems
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/formulation
      - ${code}/optimization/grid
      - ${code}/optimization/markets
      - ${code}/optimization/simulation
      - ${code}/optimization/solver
      - ${code}/pipeline/execution
      - ${code}/pipeline/inputs
      - ${code}/pipeline/market_files.py
      - ${code}/pipeline/notes.py
      - ${code}/pipeline/stages/_common/reserve.py
      - ${code}/pipeline/stages/day_ahead.py
      - ${code}/pipeline/storage.py
    outs:
      - data/day_ahead

  simulate_ramp:
    desc: Make the response table, from Monte Carlo fifteen-minute markets or from records
    cmd: ${python} -m pipeline stage simulate_ramp
    params: [seed, system, fmm, simulate_ramp]
    deps:
      - data/day_ahead
      - data/systems
      - ${code}/features
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/formulation
      - ${code}/optimization/grid
      - ${code}/optimization/markets
      - ${code}/optimization/simulation
      - ${code}/optimization/solver
      - ${code}/pipeline/execution
      - ${code}/pipeline/inputs
      - ${code}/pipeline/market_files.py
      - ${code}/pipeline/notes.py
      - ${code}/pipeline/stages/_common/ramp_day.py
      - ${code}/pipeline/stages/_common/ramp_draws.py
      - ${code}/pipeline/stages/simulate_ramp.py
      - ${code}/pipeline/storage.py
    outs:
      - data/ramp_runs

  train_response:
    desc: Learn the slow units' ramping responses
    cmd: ${python} -m pipeline stage train_response
    params: [seed, system, train_response]
    deps:
      - data/day_ahead
      - data/ramp_runs
      - ${code}/features
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/grid
      - ${code}/pipeline/execution
      - ${code}/pipeline/notes.py
      - ${code}/pipeline/stages/_common/fitting.py
      - ${code}/pipeline/stages/train_response.py
      - ${code}/pipeline/storage.py
      - ${code}/training
    outs:
      - models/response

  draw_deployments:
    desc: Draw the deployment scenarios
    cmd: ${python} -m pipeline stage draw_deployments
    params: [seed, system, fmm, draw_deployments]
    deps:
      - data/day_ahead
      - ${code}/features
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/formulation
      - ${code}/optimization/grid
      - ${code}/optimization/markets
      - ${code}/optimization/simulation
      - ${code}/optimization/solver
      - ${code}/pipeline/market_files.py
      - ${code}/pipeline/stages/_common/ramp_day.py
      - ${code}/pipeline/stages/_common/ramp_draws.py
      - ${code}/pipeline/stages/draw_deployments.py
      - ${code}/pipeline/storage.py
    outs:
      - data/deployments

  predict_response:
    desc: Predict response factors for the deployment scenarios
    cmd: ${python} -m pipeline stage predict_response
    deps:
      - data/deployments
      - models/response
      - ${code}/features
      - ${code}/optimization/distribution
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/formulation
      - ${code}/optimization/grid
      - ${code}/optimization/markets
      - ${code}/optimization/simulation
      - ${code}/optimization/solver
      - ${code}/pipeline/inputs
      - ${code}/pipeline/market_files.py
      - ${code}/pipeline/notes.py
      - ${code}/pipeline/prediction.py
      - ${code}/pipeline/stages/predict_response.py
      - ${code}/pipeline/storage.py
      - ${code}/training
    outs:
      - data/predictions/response_factors.parquet

  clear_ramp:
    foreach:
      baseline: {predictions: data/deployments/series.parquet}  # none: retraining leaves it be
      learned: {predictions: data/predictions/response_factors.parquet}
    do:
      desc: Award flexible ramp under each policy
      cmd: ${python} -m pipeline stage clear_ramp ${key}
      params: [seed, system, fmm, clear_ramp]
      deps:
        - data/day_ahead
        - data/deployments
        - ${item.predictions}
        - ${code}/features
        - ${code}/optimization/fingerprint.py
        - ${code}/optimization/formulation
        - ${code}/optimization/grid
        - ${code}/optimization/markets
        - ${code}/optimization/simulation
        - ${code}/optimization/solver
        - ${code}/pipeline/execution
        - ${code}/pipeline/inputs
        - ${code}/pipeline/market_files.py
        - ${code}/pipeline/notes.py
        - ${code}/pipeline/stages/_common/ramp_day.py
        - ${code}/pipeline/stages/_common/ramp_draws.py
        - ${code}/pipeline/stages/clear_ramp.py
        - ${code}/pipeline/storage.py
      outs:
        - data/ramp_markets/${key}

  replay_ramp:
    foreach: [baseline, learned]
    do:
      desc: Replay the awards on fresh scenarios
      cmd: ${python} -m pipeline stage replay_ramp ${item}
      params: [seed, system, fmm, replay_ramp]
      deps:
        - data/day_ahead
        - data/ramp_markets/${item}
        - ${code}/features
        - ${code}/optimization/fingerprint.py
        - ${code}/optimization/formulation
        - ${code}/optimization/grid
        - ${code}/optimization/markets
        - ${code}/optimization/simulation
        - ${code}/optimization/solver
        - ${code}/pipeline/execution
        - ${code}/pipeline/market_files.py
        - ${code}/pipeline/notes.py
        - ${code}/pipeline/stages/_common/ramp_day.py
        - ${code}/pipeline/stages/_common/ramp_draws.py
        - ${code}/pipeline/stages/replay_ramp.py
        - ${code}/pipeline/storage.py
      outs:
        - data/ramp_replay/${item}.parquet

  simulate_feeder:
    desc: Solve the IVACOPF on Monte Carlo feeder states for the capacity table
    cmd: ${python} -m pipeline stage simulate_feeder
    params: [seed, feeder, simulate_feeder]
    deps:
      - ${feeder.folder}
      - ${code}/features
      - ${code}/optimization/distribution
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/grid
      - ${code}/optimization/solver
      - ${code}/pipeline/execution
      - ${code}/pipeline/inputs
      - ${code}/pipeline/notes.py
      - ${code}/pipeline/stages/_common/feeder_day.py
      - ${code}/pipeline/stages/simulate_feeder.py
      - ${code}/pipeline/storage.py
    outs:
      - data/feeder_runs

  train_capacity:
    desc: Learn and calibrate qualified capacity
    cmd: ${python} -m pipeline stage train_capacity
    params: [seed, feeder, simulate_feeder.spread, train_capacity]
    deps:
      - ${feeder.folder}
      - data/feeder_runs
      - ${code}/features
      - ${code}/optimization/distribution
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/grid
      - ${code}/optimization/solver
      - ${code}/pipeline/execution
      - ${code}/pipeline/inputs
      - ${code}/pipeline/notes.py
      - ${code}/pipeline/stages/_common/feeder_day.py
      - ${code}/pipeline/stages/_common/fitting.py
      - ${code}/pipeline/stages/train_capacity.py
      - ${code}/pipeline/storage.py
      - ${code}/training
    outs:
      - models/capacity

  predict_capacity:
    desc: Predict each aggregator's hourly qualified capacity
    cmd: ${python} -m pipeline stage predict_capacity
    deps:
      - data/feeder_runs
      - models/capacity
      - ${code}/features
      - ${code}/optimization/distribution
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/formulation
      - ${code}/optimization/grid
      - ${code}/optimization/markets
      - ${code}/optimization/simulation
      - ${code}/optimization/solver
      - ${code}/pipeline/inputs
      - ${code}/pipeline/market_files.py
      - ${code}/pipeline/notes.py
      - ${code}/pipeline/prediction.py
      - ${code}/pipeline/stages/predict_capacity.py
      - ${code}/pipeline/storage.py
      - ${code}/training
    outs:
      - data/predictions/qualified_capacity.parquet

  clear_der:
    desc: Clear day-ahead with the aggregators under each policy
    cmd: ${python} -m pipeline stage clear_der
    params: [system.days, day_ahead, feeder, clear_der]
    deps:
      - ${feeder.folder}
      - data/day_ahead
      - data/feeder_runs
      - data/predictions/qualified_capacity.parquet
      - ${code}/features
      - ${code}/optimization/distribution
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/formulation
      - ${code}/optimization/grid
      - ${code}/optimization/markets
      - ${code}/optimization/simulation
      - ${code}/optimization/solver
      - ${code}/pipeline/aggregator_market.py
      - ${code}/pipeline/execution
      - ${code}/pipeline/inputs
      - ${code}/pipeline/market_files.py
      - ${code}/pipeline/notes.py
      - ${code}/pipeline/stages/_common/feeder_day.py
      - ${code}/pipeline/stages/_common/reserve.py
      - ${code}/pipeline/stages/clear_der.py
      - ${code}/pipeline/storage.py
    outs:
      - data/der_markets

  replay_feeder:
    desc: Replay dispatch signals on fresh feeder states
    cmd: ${python} -m pipeline stage replay_feeder
    params: [seed, feeder, replay_feeder]
    deps:
      - ${feeder.folder}
      - data/der_markets
      - ${code}/features
      - ${code}/optimization/distribution
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/grid
      - ${code}/optimization/solver
      - ${code}/pipeline/execution
      - ${code}/pipeline/inputs
      - ${code}/pipeline/notes.py
      - ${code}/pipeline/stages/_common/feeder_day.py
      - ${code}/pipeline/stages/replay_feeder.py
      - ${code}/pipeline/storage.py
    outs:
      - data/feeder_replay

  report:
    desc: Write the metrics, plots and report
    cmd: ${python} -m pipeline stage report
    params:
      - params.yaml:
    deps:
      - ${feeder.folder}
      - data/systems
      - data/predictions/response_factors.parquet
      - data/predictions/qualified_capacity.parquet
      - data/day_ahead
      - data/ramp_runs
      - data/ramp_markets/baseline
      - data/ramp_markets/learned
      - data/ramp_replay/baseline.parquet
      - data/ramp_replay/learned.parquet
      - data/feeder_runs
      - data/der_markets
      - data/feeder_replay
      - models/response
      - models/capacity
      - ${code}/features
      - ${code}/optimization/distribution
      - ${code}/optimization/fingerprint.py
      - ${code}/optimization/formulation
      - ${code}/optimization/grid
      - ${code}/optimization/markets
      - ${code}/optimization/simulation
      - ${code}/optimization/solver
      - ${code}/pipeline/market_files.py
      - ${code}/pipeline/pages
      - ${code}/pipeline/report
      - ${code}/pipeline/stages/report.py
      - ${code}/pipeline/storage.py
      - ${code}/training
    outs:
      - reports/index.html
      - reports/plots
      - reports/metrics.json

metrics:
  - reports/metrics.json

plots:
  - reports/plots/excess_cost.csv:
      template: bar_horizontal
      x: usd_a_day
      y: policy
      title: Replay cost above unrestricted ramping
      x_label: $ a day
  - reports/plots/response_fit.csv:
      template: scatter
      x: actual
      y: predicted
      title: Response factors on held-out scenarios (share of ramp)
  - reports/plots/capacity_risk.csv:
      x: scale
      y: unsafe_share
      title: Fresh feeder states in which the caps can do harm
      x_label: Caps over the estimate
      y_label: Share of states
  - reports/plots/qualified_mw.csv:
      x: hour
      y: [unqualified, learned, exact]
      title: Qualified capacity of all aggregators
      x_label: Hour of day
      y_label: MW
  - reports/plots/highest_voltage.csv:
      x: hour
      y: [unqualified, learned, exact]
      title: Highest primary voltage in the replay
      x_label: Hour of day
      y_label: pu
