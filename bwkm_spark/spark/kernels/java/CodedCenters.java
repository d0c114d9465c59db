package bwkm;

/** Centres for points that end in one-hot features. Each column of them takes one look-up. */
final class CodedCenters extends Centers {
    private final int[] starts;
    /** For each such feature and centre, what its whole column adds if that feature is hot. */
    private final double[][] squared;

    CodedCenters(Arguments arguments) {
        super(arguments);
        starts = arguments.ints("starts");
        double[] heights = arguments.doubles("heights");
        squared = new double[rows[0].length][k];
        for (int i = 0; i < k; i++) {
            for (int column = 0; column < starts.length - 1; column++) {
                tabulate(i, starts[column], starts[column + 1], heights[column]);
            }
        }
    }

    /** Adds the other squares up from both ends, since taking one off their sum would cancel. */
    private void tabulate(int id, int start, int end, double height) {
        double[] center = rows[id];
        double before = 0;
        double after = 0;
        for (int j = start; j < end; j++) {
            int mirrored = start + end - 1 - j;
            squared[j][id] += before + (height - center[j]) * (height - center[j]);
            squared[mirrored][id] += after;
            before += center[j] * center[j];
            after += center[mirrored] * center[mirrored];
        }
    }

    /** Finds the one among a categorical column's features that is not 0. */
    static int hot(double[] x, int start) {
        int j = start;
        while (x[j] == 0) {
            j++;
        }
        return j;
    }

    @Override
    void addUpSquares(double[] x) {
        addUpSquares(x, starts[0]);
        double[] out = sums;
        for (int column = 0; column < starts.length - 1; column++) {
            double[] own = squared[hot(x, starts[column])];
            for (int i = 0; i < out.length; i++) {
                out[i] += own[i];
            }
        }
    }
}
