"""How a run is carried out: tasks, checkpoints and the progress line."""
