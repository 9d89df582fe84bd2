"""A feeder above its fundamental frequency: impedance, resonance and distortion, on the host."""
