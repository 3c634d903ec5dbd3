"""The ball of ball.toml. The magnet's pull goes as the square of the current over the gap."""

GRAVITY = 9.81
GAP_PER_AMPERE = 0.01  # at which the pull equals the weight
COIL_SECONDS = 0.01


def ball(t, x, u):
    gap, speed, current = x
    pull = GRAVITY * (GAP_PER_AMPERE * current / gap) ** 2
    return [speed, GRAVITY - pull, (u[0] - current) / COIL_SECONDS]
