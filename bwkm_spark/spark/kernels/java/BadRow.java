package bwkm;

import java.util.Arrays;

/** A row that cannot be used. Its message is JSON, from which spark/wire.py words the error. */
final class BadRow extends RuntimeException {
    private static final long serialVersionUID = 1;
    /** That of a list which has the wrong one; or else -1. */
    final int length;

    BadRow(int length) {
        super("{\"length\": " + length + "}");
        this.length = length;
    }

    BadRow(double[] x, double weight) {
        super("{\"row\": " + Arrays.toString(x) + ", \"weight\": " + weight + "}");
        length = -1;
    }
}
