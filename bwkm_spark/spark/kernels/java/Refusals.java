package bwkm;

import java.math.BigDecimal;
import java.math.MathContext;
import java.math.RoundingMode;

/** Makes the errors for rows that cannot be used, from the formats of core/rows/refusals.py. */
final class Refusals {
    private static final int SHOWN_VALUES = 12;
    private static final int DIGITS = 6;
    private final Arguments formats;
    private final int numbers;
    private final double missing;

    Refusals(Arguments formats) {
        this.formats = formats;
        numbers = formats.ints("starts")[0];
        missing = formats.number("missing").doubleValue();
    }

    /** Bad input. Its message gives the cause, the value and the remedy. */
    static final class InputError extends RuntimeException {
        private static final long serialVersionUID = 1;

        InputError(String message) {
            super(message);
        }
    }

    InputError wrongLength(int length, boolean isSparse) {
        if (isSparse && length > formats.number("max_features").intValue()) {
            return error("too_long", Integer.toString(length));
        }
        return error(length == 0 ? "empty" : "wrong_length", Integer.toString(length));
    }

    InputError tooLarge(int feature, double value) {
        return error("too_large", name(feature), shown(value));
    }

    InputError tooHeavy(double weight) {
        return error("too_heavy", shown(weight));
    }

    InputError invalid(double[] x, double weight, boolean isZero) {
        for (int j = 0; j < x.length; j++) {
            if (Double.isNaN(x[j])) {
                return error("missing_value", name(j), example(x));
            }
            if (Double.isInfinite(x[j])) {
                return error("infinite_value", name(j), shown(x[j]), example(x));
            }
        }
        if (isZero) {
            return error("zero_vector");
        }
        if (Double.isNaN(weight)) {
            return error("missing_weight", example(x));
        }
        return error("bad_weight", shown(weight), example(x));
    }

    private InputError error(String format, Object... values) {
        return new InputError(String.format(formats.text(format), values));
    }

    private String name(int feature) {
        String[] names = formats.text("names").split("\n");
        return String.format(names[Math.min(feature, names.length - 1)], "" + feature);
    }

    private String example(double[] x) {
        StringBuilder text = new StringBuilder();
        for (int j = 0; j < Math.min(numbers, SHOWN_VALUES); j++) {
            text.append(", ").append(shown(x[j] == missing ? Double.NaN : x[j]));
        }
        text.append(x.length > SHOWN_VALUES ? ", ..." : "");
        return text.substring(Math.min(2, text.length()));
    }

    /** Writes a number as Python's format "g" does. */
    private static String shown(double value) {
        if (Double.isNaN(value)) {
            return "nan";
        }
        String sign = Double.doubleToRawLongBits(value) < 0 ? "-" : "";
        if (Double.isInfinite(value)) {
            return sign + "inf";
        }
        MathContext digits = new MathContext(DIGITS, RoundingMode.HALF_EVEN);
        BigDecimal size = new BigDecimal(Math.abs(value), digits).stripTrailingZeros();
        int exponent = size.precision() - size.scale() - 1;
        if (exponent >= -4 && exponent < DIGITS) {
            return sign + size.toPlainString();
        }
        String power = (exponent < 0 ? "e-" : "e+") + (Math.abs(exponent) < 10 ? "0" : "");
        return sign + size.movePointLeft(exponent).toPlainString() + power + Math.abs(exponent);
    }
}
