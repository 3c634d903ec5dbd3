/* Runs the guide's two functions against each other, round a plant at rest. The line loses every
 * tenth packet. It prints how often `drive` was called, and how often under lock. */
#include <stdio.h>

#include "guide.c"

static uint8_t line[TREELOOP_PACKETS * TREELOOP_PACKET_BYTES];
static uint32_t now = 0xFFF00000u; /* wraps during the run */
static int written, taken, sent, steps, locked_steps;

void sense(int32_t *samples, int32_t *applied) {
    for (int output = 0; output < TREELOOP_OUTPUTS; output++) samples[output] = 0;
    for (int input = 0; input < TREELOOP_INPUTS; input++) applied[input] = 0;
    written = taken = 0;
}

void drive(int32_t *inputs, int locked) {
    for (int input = 0; input < TREELOOP_INPUTS; input++) inputs[input] = 0; /* not connected */
    steps++;
    locked_steps += locked;
}

uint32_t micros(void) { return now; }

void transmit(const uint8_t *bytes, int count) {
    if (++sent % 10) while (count--) line[written++] = *bytes++;
}

int receive(uint8_t *bytes, int room) {
    int count = 0;
    while (taken < written && count < room) bytes[count++] = line[taken++];
    return count;
}

int main(void) {
    if (!treeloop_self_test()) return 1;
    treeloop_start_observer(12345, 0);
    treeloop_start_controller(0);
    for (int tick = 0; tick < 200 * 100; tick++, now += TREELOOP_PERIOD_US / 100) {
        if (tick % 100 == 1) observer_step();
        while (controller_turn() == 0) continue;
    }
    printf("%d %d", steps, locked_steps);
    return 0;
}
