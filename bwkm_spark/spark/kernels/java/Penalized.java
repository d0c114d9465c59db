package bwkm;

/** Finds the centre of least squared distance plus penalty, as PenalizedIndex does in Python. */
final class Penalized extends Centers {
    private double largest;

    Penalized(Arguments arguments) {
        super(arguments);
        penalties = arguments.doubles("penalties");
        for (double penalty : penalties) {
            largest = Math.max(largest, Math.abs(penalty));
        }
    }

    @Override
    int nearest(double[] x) {
        addUpSquares(x);
        int label = 0;
        double least = Double.POSITIVE_INFINITY;
        double next = Double.POSITIVE_INFINITY;
        for (int i = 0; i < k; i++) {
            double own = sums[i] + penalties[i];
            if (own < next) {
                next = own < least ? least : own;
                label = own < least ? i : label;
                least = own < least ? own : least;
            }
        }
        first = sums[label];
        double tied = least + ROUNDING * (Math.abs(least) + largest);
        return next > tied ? label : settleTie(x, tied);
    }
}
