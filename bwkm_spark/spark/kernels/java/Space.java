package bwkm;

import java.util.Arrays;

/** Says which rows are valid, and maps them, as core/rows/space.py does. */
final class Space {
    final int width;
    final int numbers;
    final int features;
    final double missing;
    private final boolean skipsInvalid;
    private final boolean isCosine;
    private final double maxValue;
    private final double maxWeight;
    private final double[] means;
    private final double[] scale;
    private final int[] starts;
    private final Refusals refusals;

    Space(Arguments arguments) {
        width = arguments.text("types").length();
        starts = arguments.ints("starts");
        numbers = starts[0];
        features = starts[starts.length - 1];
        missing = arguments.number("missing").doubleValue();
        skipsInvalid = arguments.flag("skip_invalid");
        isCosine = arguments.flag("cosine");
        maxValue = arguments.number("max_value").doubleValue();
        maxWeight = arguments.number("max_weight").doubleValue();
        means = arguments.doubles("means");
        scale = arguments.doubles("scale");
        refusals = new Refusals(arguments);
    }

    static boolean isFinite(double[] x) {
        for (int j = 0; j < x.length; j++) {
            if (!(Math.abs(x[j]) <= Double.MAX_VALUE)) {
                return false;
            }
        }
        return true;
    }

    /** Says whether a row can be used. Unless invalid rows are skipped, it throws for one. */
    boolean isValid(double[] x, double weight) {
        int first = 0;
        while (first < width && Math.abs(x[first]) <= maxValue) {
            first++;
        }
        boolean isValid = weight >= 0 && weight <= Double.MAX_VALUE;
        if (first < width && isValid && isFinite(x)) {
            throw refusals.tooLarge(first, x[first]);
        }
        double[] own = isCosine && means != null ? filled(x) : x;
        boolean isZero = isCosine && peak(own) == 0;
        isValid &= first == width && !isZero;
        if (!isValid && !skipsInvalid) {
            throw refusals.invalid(own, weight, isZero);
        }
        if (isValid && weight > maxWeight) {
            throw refusals.tooHeavy(weight);
        }
        return isValid;
    }

    private double[] filled(double[] x) {
        double[] own = Arrays.copyOf(x, width);
        for (int j = 0; j < numbers; j++) {
            own[j] = x[j] == missing ? means[j] : x[j];
        }
        return own;
    }

    private static double peak(double[] x) {
        double peak = 0;
        for (int j = 0; j < x.length; j++) {
            peak = Math.max(peak, Math.abs(x[j]));
        }
        return peak;
    }

    /** Maps a valid row into `mapped`. Returns that, or the row if there is nothing to do. */
    double[] map(double[] x, double[] mapped) {
        if (means == null && scale == null && !isCosine) {
            return x;
        }
        for (int j = 0; j < numbers; j++) {
            double value = means != null && x[j] == missing ? means[j] : x[j];
            mapped[j] = scale == null ? value : value / scale[j];
        }
        Arrays.fill(mapped, numbers, features, 0.0);
        for (int j = numbers; j < width; j++) {
            mapped[starts[j - numbers] + (int) x[j] - 1] = 1;
        }
        if (isCosine) {
            // Dividing by the largest entry first keeps the squares in range.
            divide(mapped, peak(mapped));
            divide(mapped, Math.sqrt(Centers.norm(mapped)));
        }
        return mapped;
    }

    private static void divide(double[] x, double by) {
        for (int j = 0; j < x.length; j++) {
            x[j] /= by;
        }
    }

    /** Converts a squared distance to the one that the user sees. */
    double distance(double squared) {
        return isCosine ? 0.5 * squared : Math.sqrt(squared);
    }
}
