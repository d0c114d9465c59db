package bwkm;

import java.nio.ByteBuffer;

/**
 * Blocks of points that end in one-hot features. A row touches only the hot ones: it adds its
 * weight to the sum, and counts itself in the scatter's place. The rest follows when one is sent.
 */
final class CodedBlocks extends Blocks {
    private final int[] starts;
    /** By column, the value of a hot feature. */
    private final double[] heights;

    CodedBlocks(Arguments arguments) {
        super(arguments);
        starts = arguments.ints("starts");
        heights = arguments.doubles("heights");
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
            int start = REST + FIGURES * starts[column];
            complete(block, start, REST + FIGURES * starts[column + 1], heights[column]);
        }
        super.write(block, out);
    }

    private static void complete(double[] block, int start, int end, double height) {
        for (int at = start; at < end; at += FIGURES) {
            double rows = block[at + SCATTER];
            // Taking this feature's weight off the block's would cancel.
            double others = 0;
            for (int other = start; other < end && rows > 0; other += FIGURES) {
                others += other == at ? 0.0 : block[other + SUM];
            }
            block[at + LOW] = rows == block[COUNT] ? height : 0.0;
            block[at + HIGH] = rows > 0 ? height : 0.0;
            double share = ratio(others, block[WEIGHT]);
            block[at + SCATTER] = block[at + SUM] * share * (height * height);
        }
        for (int at = start; at < end; at += FIGURES) {
            block[at + SUM] *= height - block[at + LOW];
        }
    }
}
