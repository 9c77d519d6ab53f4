"""Linear precoding at a base station with several antennas."""
