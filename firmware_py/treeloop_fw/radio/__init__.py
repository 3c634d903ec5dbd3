"""What a standalone loop adds: packets, clock recovery and the actuator's guard."""
