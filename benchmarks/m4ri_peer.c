/* treeloop's code, with M4RI as the eliminator. For n <= 32 and window * k < 128.
 *
 * The encoder is the firmware's: a table of each message's share of the coming codewords. The
 * decoder keeps the reduced equations of the undecoded messages, adds one for each received bit,
 * and has M4RI reduce them. A matrix of each shape is allocated once, and kept for later calls.
 */
#include <m4ri/m4ri.h>
#include <stdint.h>
#include <string.h>

/* N, K and WINDOW are defined on the compiler's command line. */
#define UNKNOWNS (WINDOW * K)

typedef unsigned __int128 row_t; /* bit c: the c-th oldest undecoded bit enters the equation */
typedef struct {
    uint32_t sums[2 * WINDOW];
    int head;
} encoder_t;

static uint32_t shares[1 << K][WINDOW];
static row_t taps[N];
static mzd_t *matrices[UNKNOWNS + N + 1][WINDOW + 1];

/* `blocks` is indexed [age][coded bit][message bit]. */
void set_code(const uint8_t *blocks) {
    memset(shares, 0, sizeof shares);
    memset(taps, 0, sizeof taps);
    for (int age = 0; age < WINDOW; age++)
        for (int coded = 0; coded < N; coded++)
            for (int bit = 0; bit < K; bit++) {
                if (!*blocks++) continue;
                taps[coded] |= (row_t)1 << ((WINDOW - 1 - age) * K + bit);
                for (int message = 0; message < 1 << K; message++)
                    shares[message][age] ^= (uint32_t)(message >> bit & 1) << coded;
            }
}

static inline uint32_t encode(encoder_t *encoder, int message) {
    uint32_t *sums = encoder->sums;
    if (encoder->head == WINDOW) {
        memcpy(sums, sums + WINDOW, WINDOW * sizeof *sums);
        memset(sums + WINDOW, 0, WINDOW * sizeof *sums);
        encoder->head = 0;
    }
    for (int age = 0; age < WINDOW; age++) sums[encoder->head + age] ^= shares[message][age];
    return sums[encoder->head++];
}

/* Brings the equations to reduced row echelon form, and returns their rank. */
static inline int eliminate(row_t *rows, int *values, int count, int messages, int routine) {
    int columns = messages * K, wide = columns >= m4ri_radix, rank;
    if (!matrices[count][messages]) matrices[count][messages] = mzd_init(count, columns + 1);
    mzd_t *matrix = matrices[count][messages];
    for (int row = 0; row < count; row++) {
        row_t augmented = rows[row] | (row_t)values[row] << columns;
        word *words = mzd_row(matrix, row);
        words[0] = (word)augmented;
        if (wide) words[1] = (word)(augmented >> m4ri_radix);
    }
    switch (routine) {
    case 0: rank = mzd_echelonize(matrix, 1); break;
    case 1: rank = mzd_echelonize_m4ri(matrix, 1, 0); break;
    case 2: rank = mzd_echelonize_pluq(matrix, 1); break;
    default: rank = mzd_echelonize_naive(matrix, 1);
    }
    for (int row = 0; row < rank; row++) {
        const word *words = mzd_row(matrix, row);
        row_t augmented = words[0] | (wide ? (row_t)words[1] << m4ri_radix : 0);
        values[row] = augmented >> columns;
        rows[row] = augmented & (((row_t)1 << columns) - 1);
    }
    return rank;
}

/* Fills `decoded` and `delays`. Returns the steps done: fewer if a message left the window. */
int code_steps(int routine, const int32_t *messages, const int32_t *masks, int32_t *decoded,
               int32_t *delays, int steps) {
    encoder_t sender = {0}, receiver = {0};
    row_t rows[UNKNOWNS + N];
    int values[UNKNOWNS + N], count = 0, waiting = 0;
    for (int step = 0; step < steps; step++) {
        uint32_t codeword = encode(&sender, messages[step]) & masks[step];
        if (++waiting > WINDOW) return step;
        int columns = waiting * K, place = receiver.head + waiting - 1;
        uint32_t unexplained = codeword ^ receiver.sums[place];
        for (uint32_t left = masks[step]; left; left &= left - 1) {
            int coded = __builtin_ctz(left);
            rows[count] = taps[coded] >> (UNKNOWNS - columns);
            values[count++] = unexplained >> coded & 1;
        }

        if (count) count = eliminate(rows, values, count, waiting, routine);

        /* The oldest message is known once each of its bits stands alone in a row. */
        while (count >= K) {
            int known = 1, message = 0;
            for (int bit = 0; bit < K; bit++) {
                known &= rows[bit] == (row_t)1 << bit;
                message |= values[bit] << bit;
            }
            if (!known) break;
            decoded[step - --waiting] = message;
            encode(&receiver, message);
            count -= K;
            for (int row = 0; row < count; row++) {
                rows[row] = rows[row + K] >> K;
                values[row] = values[row + K];
            }
        }
        delays[step] = waiting;
    }
    return steps;
}
