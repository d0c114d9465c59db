package bwkm;

/** Says which packed rows are valid, and makes points of them, as core/rows/space.py does. */
final class Space {
    // Up to this sine, a series gives the angle. Math.asin would take most of a pass's time.
    private static final double SMALL_SINE = 0.2;

    final int width;
    final int features;
    private final ColumnStep[] steps;
    private final boolean isCosine;
    private final boolean isHaversine;
    private final double earthRadius;
    private final double[] arcsineSeries;
    /** The ranges of a latitude and a longitude, or else empty. */
    private final double[] low;
    private final double[] high;
    private final boolean skipsInvalid;
    private final double maxValue;
    private final double maxWeight;

    Space(Arguments arguments) {
        width = arguments.integer("width");
        features = arguments.integer("features");
        steps = (ColumnStep[]) arguments.objects("steps").toArray(new ColumnStep[0]);
        isCosine = arguments.text("measure").equals("cosine");
        isHaversine = arguments.text("measure").equals("haversine");
        earthRadius = arguments.number("earth_radius");
        arcsineSeries = arguments.doubles("arcsine_series");
        low = arguments.doubles("low");
        high = arguments.doubles("high");
        skipsInvalid = arguments.flag("skip_invalid");
        maxValue = arguments.number("max_value");
        maxWeight = arguments.number("max_weight");
    }

    static boolean isFinite(double[] x) {
        for (int j = 0; j < x.length; j++) {
            if (!(Math.abs(x[j]) <= Double.MAX_VALUE)) {
                return false;
            }
        }
        return true;
    }

    /** Finds the first value that is NaN or out of range. Returns the width if there is none. */
    int firstOutOfRange(double[] x) {
        for (int j = 0; j < low.length; j++) {
            if (!(low[j] <= x[j] && x[j] <= high[j])) {
                return j;
            }
        }
        int first = 0;
        while (first < width && Math.abs(x[first]) <= maxValue) {
            first++;
        }
        return first;
    }

    /**
     * Makes a row's point, in `spare` unless the row is its own point. Returns null for a row that
     * is to be skipped, and throws for any other that cannot be used.
     */
    double[] admit(double[] x, double weight, double[] spare) {
        boolean isInRange = firstOutOfRange(x) == width;
        boolean isValid = weight >= 0 && weight <= Double.MAX_VALUE && (isInRange || isFinite(x));
        double[] point = x;
        if (isValid && steps.length > 0) {
            point = spare;
            System.arraycopy(x, 0, point, 0, width);
            for (int i = 0; i < steps.length && isValid; i++) {
                isValid = steps[i].apply(point);
            }
        }
        if (isValid ? !isInRange || weight > maxWeight : !skipsInvalid) {
            throw new BadRow(x, weight);
        }
        return isValid ? point : null;
    }

    /** Converts a squared distance to the one that the user sees. */
    double distance(double squared) {
        if (isHaversine) {
            double sine = Math.min(Math.sqrt(squared) / 2, 1.0);
            double angle =
                sine < SMALL_SINE ? ColumnStep.oddSeries(arcsineSeries, sine) : Math.asin(sine);
            return 2 * earthRadius * angle;
        }
        return isCosine ? 0.5 * squared : Math.sqrt(squared);
    }
}
