// The energy gate: skips the network while the spectrum stays near a background that the network scored as silence.
#pragma once
#include <algorithm>

class EnergyGate {
  public:
    enum { POOLS = 8, CELL_ROWS = 4, CHUNKS_AFTER_RISE = 3 };
    // The network runs until it has scored this many more chunks as silence.
    int hangover = 0;

    // After `chunks_after_speech` silent ones, the KV cache holds no speech, so skipping chunks changes little.
    void open(int chunks_after_speech) { hangover = full_hangover = chunks_after_speech; }

    // Call it for every chunk, in order. If it returns false, pass the chunk's scores to `note`.
    bool may_skip(const float* rows, int count, int bands) {
        float means[POOLS] = {};
        const int pool_bands = bands / POOLS, cells = count / CELL_ROWS;
        for (int cell = 0; cell < cells; cell++)
            for (int pool = 0; pool < POOLS; pool++) {
                float level = 0;
                for (int row = cell * CELL_ROWS; row < (cell + 1) * CELL_ROWS; row++)
                    for (int band = 0; band < pool_bands; band++) level += rows[row * bands + pool * pool_bands + band];
                level /= CELL_ROWS * pool_bands;
                if (level - background[pool] > RISE) hangover = std::max<int>(hangover, CHUNKS_AFTER_RISE);
                means[pool] += level / cells;
            }
        // Reset the estimate just after speech, which it would otherwise include.
        const float retention = hangover < full_hangover - 1 ? RETENTION : 0;
        for (int pool = 0; pool < POOLS; pool++) background[pool] = retention * background[pool] + (1 - retention) * means[pool];
        return !hangover;
    }

    // State 0 is silence.
    void note(const float* scores, int frames, int states) {
        bool is_silent = true;
        for (int frame = 0; frame < frames; frame++) is_silent &= scores[frame * states] > LOG_SURELY_SILENT;
        hangover = is_silent ? hangover - 1 : full_hangover;
    }

  private:
    // In bels. Steady noise seldom rises so far in a cell of 40 ms by ten mel bands, and speech at 0 dB does.
    static constexpr float RISE = 0.35f;
    static constexpr float RETENTION = 0.8f, LOG_SURELY_SILENT = -0.35667494f;  // log(0.7)
    int full_hangover = 0;
    float background[POOLS] = {};
};
