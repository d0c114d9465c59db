package bwkm;

import java.util.Arrays;

/** The kinds of column step, which core/features/steps.py describes. */
abstract class ColumnStep {
    /** Takes the step in place, in an array that has room for the point. False if it cannot. */
    abstract boolean apply(double[] x);

    /** Computes x times a series of 11 terms in its square, as core/features/elementary.py does. */
    static double oddSeries(double[] c, double x) {
        double s = x * x;
        double s2 = s * s;
        double s4 = s2 * s2;
        double low = (c[0] + c[1] * s) + (c[2] + c[3] * s) * s2;
        double middle = (c[4] + c[5] * s) + (c[6] + c[7] * s) * s2;
        double high = (c[8] + c[9] * s) + c[10] * s2;
        return x * ((low + middle * s4) + high * (s4 * s4));
    }

    static final class Log extends ColumnStep {
        private static final int EXPONENT_BIAS = 1023;
        private static final int MANTISSA_BITS = 52;
        private final double root2 = Math.sqrt(2.0);
        private final int[] columns;
        private final double[] series;
        private final double log2;

        Log(Arguments arguments) {
            columns = arguments.ints("columns");
            series = arguments.doubles("series");
            log2 = arguments.number("log_2");
        }

        @Override
        boolean apply(double[] x) {
            for (int j : columns) {
                double size = Math.abs(x[j]);
                double whole = 1 + size;
                int exponent = Math.getExponent(whole * root2);
                long power = (long) (EXPONENT_BIAS - exponent) << MANTISSA_BITS;
                double mantissa = whole * Double.longBitsToDouble(power);
                double log = exponent * log2 + oddSeries(series, (mantissa - 1) / (mantissa + 1));
                x[j] = Math.copySign(log + (size - (whole - 1)) / whole, x[j]);
            }
            return true;
        }
    }

    static final class Sphere extends ColumnStep {
        private final double[] series;
        private final double radians;

        Sphere(Arguments arguments) {
            series = arguments.doubles("series");
            radians = arguments.number("radians");
        }

        private double sine(double degrees) {
            return oddSeries(series, degrees * radians);
        }

        @Override
        boolean apply(double[] x) {
            double east = x[1] > 180 ? x[1] - 360 : x[1];
            double size = Math.abs(east);
            double radius = sine(90 - Math.abs(x[0]));
            x[0] = sine(x[0]);
            x[1] = radius * sine(Math.copySign(Math.min(size, 180 - size), east));
            x[2] = radius * sine(90 - size);
            return true;
        }
    }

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

    static final class Weigh extends ColumnStep {
        private final double[] factors;

        Weigh(Arguments arguments) {
            factors = arguments.doubles("factors");
        }

        @Override
        boolean apply(double[] x) {
            for (int j = 0; j < factors.length; j++) {
                x[j] *= factors[j];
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
