"""What a standalone loop adds at the plant: the actuator's guard and the flight recorder."""
