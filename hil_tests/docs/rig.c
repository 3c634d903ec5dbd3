/* Runs the guide's two functions against each other, over a line that loses every tenth packet. */
#include <stdio.h>

#include "guide.c"

static uint8_t line[TREELOOP_PACKET_BYTES];
static uint32_t now = 0xFFF00000u; /* wraps during the run */
static int waiting, sent, pushes;

void sense(int32_t *samples) { samples[0] = 0, samples[1] = (int32_t)(0.002 / TREELOOP_Y2_UNIT); }
void drive(const int32_t *inputs) { pushes += inputs[0] != 0; }
uint32_t micros(void) { return now; }

void transmit(const uint8_t *bytes, int count) {
    if (++sent % 10) for (waiting = 0; waiting < count; waiting++) line[waiting] = bytes[waiting];
}

int receive(uint8_t *bytes, int room) {
    int count;
    for (count = 0; count < waiting && count < room; count++) bytes[count] = line[count];
    waiting = 0;
    return count;
}

int main(void) {
    if (!treeloop_self_test()) return 1;
    treeloop_start_observer(12345, 0);
    treeloop_start_controller(0);
    for (int tick = 0; tick < 200 * 100; tick++, now += TREELOOP_PERIOD_US / 100) {
        if (tick % 100 == 0) observer_step();
        while (controller_turn() == 0) continue;
    }
    printf("%d", pushes);
    return 0;
}
