package bwkm;

import java.nio.ByteBuffer;

/**
 * Blocks of points that end in 0/1 features. A row touches only those that are 1: it adds its
 * weight to the sum, and counts itself in the scatter's place. The rest follows when one is sent.
 */
final class CodedBlocks extends Blocks {
    private final int[] starts;

    CodedBlocks(Arguments arguments) {
        super(arguments);
        starts = arguments.ints("starts");
        numbers = starts[0];
    }

    @Override
    void addRow(double[] block, double[] x, int from, double weight) {
        super.addRow(block, x, from, weight);
        for (int column = 0; column < starts.length - 1; column++) {
            int at = REST + FIGURES * CodedCenters.hot(x, starts[column]);
            add(block, at + SUM, weight);
            block[at + SCATTER]++;
        }
    }

    @Override
    void write(double[] block, ByteBuffer out) {
        for (int column = 0; column < starts.length - 1; column++) {
            complete(block, REST + FIGURES * starts[column], REST + FIGURES * starts[column + 1]);
        }
        super.write(block, out);
    }

    private static void complete(double[] block, int start, int end) {
        for (int at = start; at < end; at += FIGURES) {
            double rows = block[at + SCATTER];
            // Taking this feature's weight off the block's would cancel.
            double others = 0;
            for (int other = start; other < end && rows > 0; other += FIGURES) {
                others += other == at ? 0.0 : block[other + SUM];
            }
            block[at + LOW] = rows == block[COUNT] ? 1 : 0;
            block[at + HIGH] = rows > 0 ? 1 : 0;
            block[at + SCATTER] = block[at + SUM] * ratio(others, block[WEIGHT]);
            block[at + SUM] *= 1 - block[at + LOW];
        }
    }
}
