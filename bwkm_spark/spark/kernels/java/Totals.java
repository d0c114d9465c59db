package bwkm;

import java.nio.ByteBuffer;
import java.util.Arrays;

/** Some sums, and then some largest values: a cluster's totals, or a row with its copies. */
final class Totals extends RecordMap {
    private final int sums;
    private final int maxima;
    private final boolean isFloat32;

    Totals(Arguments arguments) {
        super(arguments);
        sums = arguments.integer("sums");
        maxima = arguments.integer("maxima");
        isFloat32 = arguments.flag("is_float32");
    }

    @Override
    double[] empty() {
        double[] record = new double[REST + 2 * sums + maxima];
        Arrays.fill(record, REST + 2 * sums, record.length, Double.NEGATIVE_INFINITY);
        return record;
    }

    void addTo(double[] record, int sum, double term) {
        add(record, REST + 2 * sum, term);
    }

    void raise(double[] record, int maximum, double value) {
        int at = REST + 2 * sums + maximum;
        record[at] = value > record[at] ? value : record[at];
    }

    /** Counts one more copy of the row that has this hash. */
    void addRow(long hash, double[] x, double weight) {
        double[] record = record(hash);
        count(record, 1, weight);
        for (int j = 0; j < x.length; j++) {
            raise(record, j, x[j]);
        }
    }

    @Override
    void write(double[] record, ByteBuffer out) {
        for (int i = 0; i < sums; i++) {
            out.putDouble(record[REST + 2 * i]);
        }
        put(out, record, REST + 2 * sums, isFloat32);
    }

    /** Writes the values from a position on. */
    static void put(ByteBuffer out, double[] values, int from, boolean isFloat32) {
        for (int j = from; j < values.length; j++) {
            if (isFloat32) {
                out.putFloat((float) values[j]);
            } else {
                out.putDouble(values[j]);
            }
        }
    }

    @Override
    void merge(double[] record, long count, double weight, ByteBuffer in) {
        count(record, count, weight);
        for (int i = 0; i < sums; i++) {
            addTo(record, i, in.getDouble());
        }
        for (int j = 0; j < maxima; j++) {
            raise(record, j, isFloat32 ? (double) in.getFloat() : in.getDouble());
        }
    }
}
