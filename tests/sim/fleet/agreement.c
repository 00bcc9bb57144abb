#include "tests/sim/fleet/agreement.h"

#include "tests/sim/fleet/base.h"

#define SEEDS 5

#define KERNEL  false
#define BALLAST true

/* Measured by `./quickstart bench all`. Ballast's must be measured again when the planner changes.
 */
const struct box_figure box_figures[] = {
    {PLAY_STALE_CACHE, FIGURE_WRITTEN_MIB, 343, KERNEL, true},
    {PLAY_STALE_CACHE, FIGURE_WRITTEN_MIB, 14, BALLAST, false},
    {PLAY_NOISY_READER, FIGURE_TRAFFIC_MIB, 720, KERNEL, false},
    {PLAY_NOISY_READER, FIGURE_PAGES_PER_S, 22149, KERNEL, true},
    {PLAY_NOISY_READER, FIGURE_TRAFFIC_MIB, 53, BALLAST, false},
    {PLAY_NOISY_READER, FIGURE_PAGES_PER_S, 38139, BALLAST, true},
    {PLAY_OVERLOAD, FIGURE_TRAFFIC_MIB, 4505, KERNEL, true},
    {PLAY_OVERLOAD, FIGURE_TOTAL_OF_IDEAL, 0.57, KERNEL, false},
    {PLAY_OVERLOAD, FIGURE_WORST_OF_FAIR, 0.08, KERNEL, false},
    {PLAY_OVERLOAD, FIGURE_TRAFFIC_MIB, 3077, BALLAST, true},
    {PLAY_OVERLOAD, FIGURE_TOTAL_OF_IDEAL, 0.72, BALLAST, true},
    {PLAY_OVERLOAD, FIGURE_WORST_OF_FAIR, 0.47, BALLAST, false},
    {PLAY_OVERLOAD, FIGURE_PAUSES, 3, BALLAST, true},
    {PLAY_COLLAPSE, FIGURE_TRAFFIC_MIB, 1733, KERNEL, true},
    {PLAY_COLLAPSE, FIGURE_PAGES_PER_S, 2153, KERNEL, true},
    {PLAY_COLLAPSE, FIGURE_TRAFFIC_MIB, 4264, BALLAST, true},
    {PLAY_COLLAPSE, FIGURE_PAGES_PER_S, 20804, BALLAST, true},
    {PLAY_COLLAPSE, FIGURE_PAUSES, 6, BALLAST, true},
};
const size_t box_figure_count = COUNT_OF(box_figures);

static int compare(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

double agreement_simulate(const struct box_figure *box, uint32_t frames)
{
    double values[SEEDS];

    for (unsigned seed = 0; seed < SEEDS; seed++) {
        double figures[FIGURES];
        play_run(box->play, box->managed, seed, frames, figures);
        values[seed] = figures[box->figure];
    }
    qsort(values, SEEDS, sizeof(values[0]), compare);
    return values[SEEDS / 2];
}

bool agreement_holds(const struct box_figure *box, double simulated)
{
    return fabs(simulated - box->value) <= AGREEMENT_SHARE * box->value;
}
