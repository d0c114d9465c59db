package bwkm;

import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Iterator;

/**
 * A pass's result: a record for each key. It travels in the layout that Python declares, which
 * begins with the key, a count of rows and their weight.
 */
abstract class Table {
    static final int COUNT = 0;
    static final int WEIGHT = 1;
    static final int REST = 3;
    // About what the map and the array take for each record, beside its values.
    private static final int OVERHEAD = 96;

    private final HashMap records = new HashMap();
    private final int recordBytes;
    private final long heldBytes;
    private long lastKey;
    private double[] last;

    Table(Arguments arguments) {
        recordBytes = arguments.number("record_bytes").intValue();
        heldBytes = arguments.number("held_bytes").longValue();
    }

    static Table of(Arguments arguments) {
        if (arguments.has("block_features")) {
            return new Blocks(arguments);
        }
        return new Totals(arguments);
    }

    /** Makes a record of no rows. */
    abstract double[] empty();

    /** Writes the fields that follow the weight. */
    abstract void write(double[] record, ByteBuffer out);

    /** Reads the fields that follow the weight, and merges them into a record. */
    abstract void merge(double[] record, long count, double weight, ByteBuffer in);

    /** Adds to a sum by Kahan's method. The place after the sum carries its error. */
    static void add(double[] record, int at, double term) {
        double corrected = term - record[at + 1];
        double sum = record[at] + corrected;
        record[at + 1] = (sum - record[at]) - corrected;
        record[at] = sum;
    }

    static void count(double[] record, long count, double weight) {
        record[COUNT] += count;
        add(record, WEIGHT, weight);
    }

    final double[] record(long key) {
        if (last == null || key != lastKey) {
            lastKey = key;
            last = (double[]) records.get(Long.valueOf(key));
            if (last == null) {
                last = empty();
                records.put(Long.valueOf(key), last);
            }
        }
        return last;
    }

    /** Merges in a record that another task has sent. */
    final void receive(byte[] payload) {
        ByteBuffer in = Arguments.buffer(payload);
        double[] record = record(in.getLong());
        merge(record, in.getLong(), in.getDouble(), in);
    }

    /** Lets the records go once they fill their budget. A key may then be sent twice. */
    final void sendIfFull(Step step) {
        if (last != null && records.size() * (8L * last.length + OVERHEAD) > heldBytes) {
            send(step);
        }
    }

    final void send(Step step) {
        for (Iterator keys = records.keySet().iterator(); keys.hasNext(); keys.remove()) {
            Long key = (Long) keys.next();
            double[] record = (double[]) records.get(key);
            ByteBuffer out = Arguments.buffer(new byte[recordBytes]);
            out.putLong(key.longValue()).putLong((long) record[COUNT]).putDouble(record[WEIGHT]);
            write(record, out);
            step.send(key, out.array());
        }
        last = null;
    }
}
