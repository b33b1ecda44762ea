"""One module for each DVC stage, and what they share. A stage is `run(params)`."""
