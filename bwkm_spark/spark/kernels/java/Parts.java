package bwkm;

import java.util.Arrays;

/** The passes of core/passes/parts.py, which describes the keys and how each pass groups rows. */
final class Parts extends Pass {
    private static final int LEAF_SHIFT = 16;
    private static final int SHELL_SHIFT = 40;
    private static final long LABEL_MASK = 0xFFFF;
    private static final int LAST_SHELL = 0xFF;

    private final int[] axis;
    private final double[] cut;
    private final int[] child;
    private final int[] leaves = new int[BATCH];
    private final Centers centers;
    private final double reach;
    private final double margin;
    private final long keyMask;
    // The lists of candidate centres, and the box in which they hold.
    private final int[] listLength;
    private final int[] lists;
    private final double[] low;
    private final double[] high;

    Parts(Arguments arguments) {
        super(arguments);
        axis = arguments.ints("axis");
        cut = arguments.doubles("cut");
        child = arguments.ints("child");
        double[] matrix = arguments.doubles("centers");
        int d = space.features;
        centers = matrix == null ? null : new Centers(matrix, 0, matrix.length / d, d);
        reach = arguments.number("reach").doubleValue();
        margin = arguments.number("margin").doubleValue();
        keyMask = arguments.flag("by_cluster") ? LABEL_MASK : -1L;
        listLength = arguments.ints("list_length");
        lists = arguments.ints("lists");
        low = arguments.doubles("low");
        high = arguments.doubles("high");
    }

    @Override
    void reduce(double[][] rows, double[] weights, int n) {
        route(rows, n);
        for (int i = 0; i < n; i++) {
            long key = centers == null ? (long) leaves[i] : key(rows[i], leaves[i]) & keyMask;
            ((Blocks) table).addRow(table.record(key), rows[i], 0, weights[i]);
        }
    }

    /** Finds each row's leaf. A sign bit picks the side, since a branch would be a coin toss. */
    private void route(double[][] rows, int n) {
        Arrays.fill(leaves, 0);
        int moved = 1;
        while (moved != 0) {
            moved = 0;
            for (int i = 0; i < n; i++) {
                int node = leaves[i];
                long room = Double.doubleToRawLongBits(cut[node] - rows[i][axis[node]]);
                leaves[i] = child[node] + (int) (room >>> 63);
                moved |= leaves[i] ^ node;
            }
        }
    }

    private long key(double[] x, int leaf) {
        long key = (long) leaf << LEAF_SHIFT;
        if (lists != null && listLength[leaf] > 0 && isInBox(x)) {
            return key | nearestCandidate(x, leaf);
        }
        int label = centers.nearest(x);
        counters.distances += centers.k;
        if (margin > 0 && Math.sqrt(centers.second) - Math.sqrt(centers.first) < margin) {
            long[] hash = new long[1];
            hash(new double[][] {x}, 1, 0, hash);
            return ((hash[0] | Long.MIN_VALUE) & ~LABEL_MASK) | label;
        }
        if (centers.first > reach * reach * (1 - 1e-9)) {
            key |= shell(Math.sqrt(centers.squaredTo(x, label)) / reach) << SHELL_SHIFT;
        }
        return key | label;
    }

    /** Counts how often the reach must double to cover a row that is so many reaches away. */
    private static long shell(double reaches) {
        int doublings = reaches <= 1 ? 0 : Math.getExponent(Math.nextDown(reaches)) + 1;
        return Math.min(doublings, LAST_SHELL);
    }

    private boolean isInBox(double[] x) {
        for (int j = 0; j < x.length; j++) {
            if (x[j] < low[j] || x[j] > high[j]) {
                return false;
            }
        }
        return true;
    }

    private int nearestCandidate(double[] x, int leaf) {
        int start = leaf * (lists.length / listLength.length);
        int label = lists[start];
        if (listLength[leaf] > 1) {
            double least = centers.squaredTo(x, label);
            for (int at = start + 1; at < start + listLength[leaf]; at++) {
                double squared = centers.squaredTo(x, lists[at]);
                if (squared < least) {
                    least = squared;
                    label = lists[at];
                }
            }
            counters.distances += listLength[leaf];
        }
        return label;
    }
}
