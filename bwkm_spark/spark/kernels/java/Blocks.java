package bwkm;

import java.nio.ByteBuffer;

/**
 * The statistics of core/blocks/statistics.py. Rows are added up from their block's lowest corner,
 * so every term is positive, nothing cancels, and the sums of whole numbers are exact.
 */
class Blocks extends RecordMap {
    // The places of one feature's figures. A sum takes two.
    static final int LOW = 0;
    static final int HIGH = 1;
    static final int SUM = 2;
    static final int SCATTER = 4;
    static final int FIGURES = 6;
    /** So many of a row's first features are added up here. */
    int numbers;
    private final int features;

    Blocks(Arguments arguments) {
        super(arguments);
        features = arguments.integer("features");
        numbers = features;
    }

    @Override
    double[] empty() {
        double[] block = new double[REST + FIGURES * features];
        for (int at = REST; at < block.length; at += FIGURES) {
            block[at + LOW] = Double.POSITIVE_INFINITY;
            block[at + HIGH] = Double.NEGATIVE_INFINITY;
        }
        return block;
    }

    /** Adds the row that begins at x[from]. */
    void addRow(double[] block, double[] x, int from, double weight) {
        double before = block[WEIGHT];
        count(block, 1, weight);
        double between = before * ratio(weight, block[WEIGHT]);
        double inverse = ratio(1, before);
        boolean isInvertible = inverse <= Double.MAX_VALUE;
        for (int j = 0; j < numbers; j++) {
            int at = REST + FIGURES * j;
            double value = x[from + j];
            if (value < block[at + LOW] || value > block[at + HIGH]) {
                widen(block, at, value, value, before);
            }
            double offset = value - block[at + LOW];
            double sum = block[at + SUM];
            double shift = offset - (isInvertible ? sum * inverse : sum / before);
            add(block, at + SUM, weight * offset);
            add(block, at + SCATTER, between * (shift * shift));
        }
    }

    @Override
    void merge(double[] block, long count, double weight, ByteBuffer in) {
        double[] other = new double[4 * features];
        in.asDoubleBuffer().get(other);
        double before = block[WEIGHT];
        count(block, count, weight);
        double between = before * ratio(weight, block[WEIGHT]);
        for (int j = 0; j < features; j++) {
            int at = REST + FIGURES * j;
            widen(block, at, other[j], other[features + j], before);
            double offset = (other[j] - block[at + LOW]) + other[2 * features + j];
            double shift = offset - ratio(block[at + SUM], before);
            add(block, at + SUM, weight * offset);
            add(block, at + SCATTER, other[3 * features + j] + between * (shift * shift));
        }
    }

    /** Widens one feature's side of the box, and moves its sum to the new corner. */
    private static void widen(double[] block, int at, double low, double high, double weight) {
        if (low < block[at + LOW]) {
            if (weight > 0) {
                add(block, at + SUM, weight * (block[at + LOW] - low));
            }
            block[at + LOW] = low;
        }
        block[at + HIGH] = Math.max(block[at + HIGH], high);
    }

    static double ratio(double top, double bottom) {
        return bottom == 0 ? 0.0 : top / bottom;
    }

    @Override
    void write(double[] block, ByteBuffer out) {
        int[] figures = {LOW, HIGH, SUM, SCATTER};
        for (int figure : figures) {
            for (int at = REST + figure; at < block.length; at += FIGURES) {
                out.putDouble(figure == SUM ? ratio(block[at], block[WEIGHT]) : block[at]);
            }
        }
    }
}
