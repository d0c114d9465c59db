package bwkm;

/** Completes Python's messages for a row of a lazy transform, whose error Python never sees. */
final class Refusals {
    private final String blank;
    /** Of each value; or one, with a blank for the position. */
    private final String[] names;
    private final String empty;
    private final String wrongLength;
    private final String zeroVector;
    // These three follow a name.
    private final String missing;
    private final String infinite;
    private final String outOfRange;

    Refusals(Arguments arguments) {
        blank = arguments.text("blank");
        names = arguments.text("names").split("\n");
        empty = arguments.text("empty");
        wrongLength = arguments.text("wrong_length");
        zeroVector = arguments.text("zero_vector");
        missing = arguments.text("missing");
        infinite = arguments.text("infinite");
        outOfRange = arguments.text("out_of_range");
    }

    String of(BadRow row, double[] x, Space space) {
        if (row.length >= 0) {
            return row.length == 0 ? empty : wrongLength.replace(blank, "" + row.length);
        }
        int j = space.firstOutOfRange(x);
        if (j == x.length) {
            return zeroVector;
        }
        String name = names[Math.min(j, names.length - 1)].replace(blank, "" + j);
        String rest = Double.isInfinite(x[j]) ? infinite : outOfRange;
        return name + (Double.isNaN(x[j]) ? missing : rest).replace(blank, "" + x[j]);
    }
}
