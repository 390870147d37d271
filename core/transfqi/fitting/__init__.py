"""From encoded tasks to coefficients: by iterating to a fixed point, or stage by stage."""
