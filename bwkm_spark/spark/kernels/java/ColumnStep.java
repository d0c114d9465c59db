package bwkm;

import java.util.Arrays;

/** The kinds of column step, which core/features/steps.py describes. */
abstract class ColumnStep {
    /** Takes the step in place, in an array that has room for the point. False if it cannot. */
    abstract boolean apply(double[] x);

    static final class Fill extends ColumnStep {
        private final double[] means;
        private final double missing;

        Fill(Arguments arguments) {
            means = arguments.doubles("means");
            missing = arguments.number("missing");
        }

        @Override
        boolean apply(double[] x) {
            for (int j = 0; j < means.length; j++) {
                x[j] = x[j] == missing ? means[j] : x[j];
            }
            return true;
        }
    }

    static final class Scale extends ColumnStep {
        private final double[] divisors;

        Scale(Arguments arguments) {
            divisors = arguments.doubles("divisors");
        }

        @Override
        boolean apply(double[] x) {
            for (int j = 0; j < divisors.length; j++) {
                x[j] /= divisors[j];
            }
            return true;
        }
    }

    static final class OneHot extends ColumnStep {
        private final int[] starts;

        OneHot(Arguments arguments) {
            starts = arguments.ints("starts");
        }

        /** Goes from the last column to the first, so that no code is lost before it is read. */
        @Override
        boolean apply(double[] x) {
            for (int column = starts.length - 2; column >= 0; column--) {
                int code = (int) x[starts[0] + column];
                Arrays.fill(x, starts[column], starts[column + 1], 0.0);
                x[starts[column] + code - 1] = 1;
            }
            return true;
        }
    }

    static final class Normalize extends ColumnStep {
        Normalize(Arguments none) {
        }

        @Override
        boolean apply(double[] x) {
            double peak = 0;
            for (double value : x) {
                peak = Math.max(peak, Math.abs(value));
            }
            // Dividing by the largest entry first keeps the squares in range.
            double squared = 0;
            for (int j = 0; j < x.length; j++) {
                x[j] /= peak;
                squared += x[j] * x[j];
            }
            double length = Math.sqrt(squared);
            for (int j = 0; j < x.length; j++) {
                x[j] /= length;
            }
            return peak > 0;
        }
    }
}
