package bwkm;

import java.nio.ByteBuffer;

/**
 * A pass's result: a record for each key. It travels in the layout that Python declares, which
 * begins with the key, a count of rows and their weight.
 */
abstract class RecordMap {
    static final int COUNT = 0;
    static final int WEIGHT = 1;
    static final int REST = 3;
    // About what the slots and the array take for each record, beside its values.
    private static final int OVERHEAD = 64;
    private static final int FIRST_SLOTS = 1024;
    // 2^64 over the golden ratio, which scatters keys that count up.
    private static final long MIXER = 0x9E3779B97F4A7C15L;

    private final int recordBytes;
    private final long heldBytes;
    // A hash table with linear probing, at most half full.
    private long[] keys = new long[FIRST_SLOTS];
    private double[][] records = new double[FIRST_SLOTS][];
    private int size;
    private long bytes;

    RecordMap(Arguments arguments) {
        recordBytes = arguments.integer("record_bytes");
        heldBytes = arguments.longInteger("held_bytes");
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

    /** Looks up the record of a key, which is made if there is none. */
    final double[] record(long key) {
        double[] found = records[slot(key)];
        return found == null ? enter(key, empty()) : found;
    }

    private int slot(long key) {
        int mask = keys.length - 1;
        int slot = (int) (key * MIXER >>> 32) & mask;
        while (records[slot] != null && keys[slot] != key) {
            slot = (slot + 1) & mask;
        }
        return slot;
    }

    private double[] enter(long key, double[] record) {
        if (2 * size == keys.length) {
            long[] oldKeys = keys;
            double[][] old = records;
            clear(2 * keys.length);
            for (int i = 0; i < old.length; i++) {
                if (old[i] != null) {
                    enter(oldKeys[i], old[i]);
                }
            }
        }
        int slot = slot(key);
        keys[slot] = key;
        records[slot] = record;
        size++;
        bytes += 8L * record.length + OVERHEAD;
        return record;
    }

    private void clear(int slots) {
        keys = new long[slots];
        records = new double[slots][];
        size = 0;
        bytes = 0;
    }

    /** Merges in a record that another task has sent. */
    final void receive(byte[] payload) {
        ByteBuffer in = Arguments.buffer(payload);
        double[] record = record(in.getLong());
        merge(record, in.getLong(), in.getDouble(), in);
    }

    /** Lets the records go once they fill their budget. A key may then be sent twice. */
    final void sendIfFull(Operator operator) {
        if (bytes > heldBytes) {
            send(operator);
        }
    }

    final void send(Operator operator) {
        for (int i = 0; i < keys.length; i++) {
            double[] record = records[i];
            if (record != null) {
                ByteBuffer out = Arguments.buffer(new byte[recordBytes]);
                out.putLong(keys[i]).putLong((long) record[COUNT]).putDouble(record[WEIGHT]);
                write(record, out);
                operator.send(Long.valueOf(keys[i]), out.array());
            }
        }
        clear(keys.length);
    }
}
