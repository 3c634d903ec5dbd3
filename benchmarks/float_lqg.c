/* Kalman filters and an LQR gain in float, as one would write them for a small board. */
#include <stdint.h>

#include "treeloop.h"

enum { N = 4, P = 2 };
struct plain {
    float A[N][N], B[N], C[P][N], K[N], L[N][P], W[N], V[P], x[N], covariance[N][N], y[P], u;
};

static void predict_and_act(struct plain *s) {
    float next[N];
    for (int i = 0; i < N; i++) {
        next[i] = s->B[i] * s->u;
        for (int j = 0; j < N; j++) next[i] += s->A[i][j] * s->x[j];
    }
    s->u = 0;
    for (int i = 0; i < N; i++) s->u -= s->K[i] * (s->x[i] = next[i]);
}

static float innovation(const struct plain *s, int output) {
    float rest = s->y[output];
    for (int i = 0; i < N; i++) rest -= s->C[output][i] * s->x[i];
    return rest;
}

static void fixed_gain(struct plain *s, int arrived) {
    if (arrived) {
        const float first = innovation(s, 0), second = innovation(s, 1);
        for (int i = 0; i < N; i++) s->x[i] += s->L[i][0] * first + s->L[i][1] * second;
    }
    predict_and_act(s);
}

static void time_varying(struct plain *s, int arrived) {
    float left[N][N];
    for (int output = 0; arrived && output < P; output++) {
        float cross[N], spread = s->V[output];
        const float surprise = innovation(s, output);
        for (int i = 0; i < N; i++) {
            cross[i] = 0;
            for (int j = 0; j < N; j++) cross[i] += s->covariance[i][j] * s->C[output][j];
            spread += s->C[output][i] * cross[i];
        }
        for (int i = 0; i < N; i++) {
            const float gain = cross[i] / spread;
            s->x[i] += gain * surprise;
            for (int j = 0; j < N; j++) s->covariance[i][j] -= gain * cross[j];
        }
    }
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < N; j++) {
            left[i][j] = 0;
            for (int k = 0; k < N; k++) left[i][j] += s->A[i][k] * s->covariance[k][j];
        }
    }
    for (int i = 0; i < N; i++) {
        for (int j = 0; j <= i; j++) {
            float sum = i == j ? s->W[i] : 0;
            for (int k = 0; k < N; k++) sum += left[i][k] * s->A[j][k];
            s->covariance[i][j] = s->covariance[j][i] = sum;
        }
    }
    predict_and_act(s);
}

/* For treeloop, `data` is a codeword, its mask and the inputs. */
int enter(int contestant, void *data, int arrived) {
    int32_t *words = data;
    if (contestant == 0) treeloop_start_controller(0);
    if (contestant == 1) {
        treeloop_control(words, words + TREELOOP_CODE_WORDS, words + 2 * TREELOOP_CODE_WORDS, 0);
    }
    if (contestant == 2) fixed_gain(data, arrived);
    if (contestant == 3) time_varying(data, arrived);
    return 0;
}
