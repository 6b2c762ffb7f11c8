"""Growing the data set of an interpolated surface, from trajectories on the surface itself."""
