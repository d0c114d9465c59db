package bwkm;

import java.util.Arrays;

/** Finds the nearest centre by direct differences, with ties going to the lowest id. */
class Centers {
    // The order in which squares are added changes a sum by far less than this share.
    static final double ROUNDING = 1e-11;
    // A centre's id rides in the last bits of its squared distance. The order in which squares are
    // added changes far fewer bits than these.
    private static final int ID_BITS = 17;
    private static final long ID_MASK = (1L << ID_BITS) - 1;
    // Among so few centres, a new best is too common for a branch to be predicted.
    private static final int FEW = 64;

    final int k;
    /** The squared distances that the last search found: the least, and the next. */
    double first;
    double second;
    /** And those to all centres. */
    final double[] sums;
    /** All 0, unless the centres are Penalized. */
    double[] penalties;
    final double[][] rows;
    private final double[][] columns;

    Centers(Arguments arguments) {
        double[] matrix = arguments.doubles("centers");
        int d = arguments.integer("features");
        k = matrix.length / d;
        rows = new double[k][d];
        columns = new double[d][k];
        sums = new double[k];
        penalties = new double[k];
        for (int i = 0; i < k; i++) {
            for (int j = 0; j < d; j++) {
                rows[i][j] = matrix[i * d + j];
                columns[j][i] = rows[i][j];
            }
        }
    }

    int nearest(double[] x) {
        addUpSquares(x);
        long least = Long.MAX_VALUE;
        long next = Long.MAX_VALUE;
        for (int i = 0; i < k; i++) {
            long own = (Double.doubleToRawLongBits(sums[i]) & ~ID_MASK) | i;
            if (k <= FEW || own < next) {
                long gain = negativePart(own - least);
                least += gain;
                next += negativePart(own - gain - next);
            }
        }
        int label = (int) (least & ID_MASK);
        first = sums[label];
        second = k > 1 ? sums[(int) (next & ID_MASK)] : Double.POSITIVE_INFINITY;
        long tied = (least | ID_MASK) + ID_MASK + 1;
        return next > tied ? label : settleTie(x, Double.longBitsToDouble(tied));
    }

    private static long negativePart(long value) {
        return value & (value >> 63);
    }

    /** Computes all k sums. */
    void addUpSquares(double[] x) {
        addUpSquares(x, x.length);
    }

    /** Does so over the first features. HotSpot vectorises these loops over the centres. */
    final void addUpSquares(double[] x, int features) {
        double[] out = sums;
        int j = features % 3;
        if (j == 0) {
            Arrays.fill(out, 0.0);
        } else {
            start(out, columns[0], columns[j - 1], x[0], x[j - 1], j - 1);
        }
        for (; j < features; j += 3) {
            add(out, columns[j], columns[j + 1], columns[j + 2], x[j], x[j + 1], x[j + 2]);
        }
    }

    /** Starts the sums with the first feature, and with a second if `share` is 1. */
    private static void start(
        double[] out, double[] a, double[] b, double p, double q, double share) {
        for (int i = 0; i < out.length; i++) {
            double u = p - a[i];
            double v = q - b[i];
            out[i] = u * u + share * (v * v);
        }
    }

    private static void add(
        double[] out, double[] a, double[] b, double[] c, double p, double q, double r) {
        for (int i = 0; i < out.length; i++) {
            double u = p - a[i];
            double v = q - b[i];
            double w = r - c[i];
            out[i] += u * u + v * v + w * w;
        }
    }

    /** Chooses, by exact distances, among the centres whose sum and penalty are at most `tied`. */
    final int settleTie(double[] x, double tied) {
        int label = -1;
        for (int i = 0; i < k; i++) {
            if (sums[i] + penalties[i] <= tied) {
                double squared = squaredTo(x, i);
                if (label < 0 || squared + penalties[i] < first + penalties[label]) {
                    first = squared;
                    label = i;
                }
            }
        }
        return label;
    }

    /** Lists the row's own centre and then the nearest others. `nearest` must have seen the row. */
    final void listNearest(double[] x, int label, int[] ids, double[] squared) {
        Arrays.fill(squared, Double.POSITIVE_INFINITY);
        ids[0] = label;
        squared[0] = squaredTo(x, label);
        int last = ids.length - 1;
        for (int i = 0; i < k && last > 0; i++) {
            boolean mayEnter = i != label && sums[i] <= squared[last] * (1 + ROUNDING);
            double own = mayEnter ? squaredTo(x, i) : Double.POSITIVE_INFINITY;
            for (int at = last; at > 0 && own < squared[at]; at--) {
                if (at < last) {
                    ids[at + 1] = ids[at];
                    squared[at + 1] = squared[at];
                }
                ids[at] = i;
                squared[at] = own;
            }
        }
    }

    /** Computes a squared distance as ties are decided: by adding its squares in their order. */
    final double squaredTo(double[] x, int label) {
        double[] center = rows[label];
        double squared = 0;
        for (int j = 0; j < x.length; j++) {
            squared += (center[j] - x[j]) * (center[j] - x[j]);
        }
        return squared;
    }
}
