package bwkm;

/** The passes of core/passes/parts.py that group rows by centre. That file describes the keys. */
final class Parts extends Leaves {
    private static final int LEAF_SHIFT = 16;
    private static final int SHELL_SHIFT = 40;
    private static final long LABEL_MASK = 0xFFFF;
    private static final int LAST_SHELL = 0xFF;

    private final Centers centers;
    private final LastSearch last;
    private final double reach;
    private final double margin;
    private final long keyMask;
    // The lists of candidate centres, and the box in which they hold. All may be empty.
    private final int[] listLength;
    private final int[] lists;
    private final double[] low;
    private final double[] high;

    Parts(Arguments arguments) {
        super(arguments);
        centers = (Centers) arguments.object("centers");
        last = new LastSearch(centers, space.features);
        reach = arguments.number("reach");
        margin = arguments.number("margin");
        keyMask = arguments.flag("by_cluster") ? LABEL_MASK : -1L;
        listLength = arguments.ints("list_length");
        lists = arguments.ints("lists");
        low = arguments.doubles("low");
        high = arguments.doubles("high");
    }

    @Override
    long key(double[] x, int leaf) {
        return wholeKey(x, leaf) & keyMask;
    }

    private long wholeKey(double[] x, int leaf) {
        long key = (long) leaf << LEAF_SHIFT;
        if (lists.length > 0 && listLength[leaf] > 0 && isInBox(x)) {
            return key | nearestCandidate(x, leaf);
        }
        int label = margin > 0 ? centers.nearest(x) : last.nearest(x);
        counters.distances += centers.k;
        if (margin > 0 && Math.sqrt(centers.second) - Math.sqrt(centers.first) < margin) {
            long[] hash = new long[4];
            hash(new double[][] {x, x, x, x}, 1, 0, hash);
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
