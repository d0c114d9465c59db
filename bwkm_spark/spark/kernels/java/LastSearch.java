package bwkm;

/**
 * Labels rows, without a search for one that lies close to the last row searched.
 *
 * <p>By the triangle inequality, a row has that row's centre if it is nearer to that row than half
 * the gap between that row's two nearest centres. This is common where rows come in order of time
 * or place. The centres must have no penalties.
 */
final class LastSearch {
    // The gap is narrowed by this share, so that no row near a tie goes without a search.
    private static final double SAFETY = 100 * Centers.ROUNDING;
    // Below this, the squares that underflow could matter.
    private static final double LEAST_REACH = 1e-280;
    // Rows in no order gain nothing, so after PATIENCE straight misses, PAUSE rows skip the check.
    private static final int PATIENCE = 16;
    private static final int PAUSE = 512;

    private final Centers centers;
    private final double[] row;
    private int label;
    private double squaredReach;
    private int misses;

    LastSearch(Centers centers, int features) {
        this.centers = centers;
        row = new double[features];
    }

    /** Gives the label that `Centers.nearest` would, and sets its `first`. */
    int nearest(double[] x) {
        boolean tries = misses < PATIENCE;
        if (tries && isWithinReach(x)) {
            misses = 0;
            centers.first = centers.squaredTo(x, label);
            return label;
        }
        misses = misses < PATIENCE + PAUSE ? misses + 1 : 0;
        int found = centers.nearest(x);
        if (tries) {
            moveTo(x, found);
        }
        return found;
    }

    private boolean isWithinReach(double[] x) {
        double squared = 0;
        for (int j = 0; j < x.length; j++) {
            double step = x[j] - row[j];
            squared += step * step;
        }
        return squared < squaredReach;
    }

    private void moveTo(double[] x, int found) {
        System.arraycopy(x, 0, row, 0, x.length);
        label = found;
        // A bound that needs no roots: (sqrt(b) - sqrt(a))^2 >= (b - a)^2 / (2 (a + b)).
        double gap = centers.second * (1 - SAFETY) - centers.first;
        double bound = gap * (gap / (8 * (centers.first + centers.second)));
        squaredReach = gap > 0 && bound > LEAST_REACH ? bound : 0.0;
    }
}
