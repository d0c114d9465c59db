package bwkm;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Iterator;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.XXH64;

/** Reads and hashes rows, as they are. The sample and the packing need no more than that. */
abstract class Scan extends Operator {
    // So many rows go through the tree side by side, as each level waits for the last.
    static final int BATCH = 64;
    private static final long SPARK_HASH_SEED = 42;

    final Counters counters = new Counters();
    final long threshold;
    private final Reader reader;
    private final long seed;
    private final double[][] batch;
    private final double[] weights = new double[BATCH];
    private final long[] hashes = new long[BATCH];

    Scan(Arguments arguments) {
        reader = (Reader) arguments.object("reader");
        threshold = arguments.longInteger("threshold");
        seed = arguments.longInteger("seed");
        batch = new double[BATCH][reader.types.length];
    }

    abstract void take(double[] x, double weight, long hash);

    /** Follows the rows of each batch, before their arrays are used again. */
    void endBatch() {
    }

    /** Notes bad input for the driver to raise, which ends the scan. */
    void refuse(BadRow error) {
        counters.problem = error.getMessage();
    }

    @Override
    final boolean read(Iterator rows) {
        boolean byColumn = rows instanceof Batches && reader.isPlain;
        int n = byColumn ? ((Batches) rows).read(reader.types, batch, weights) : readRows(rows);
        hash(batch, n, seed, hashes);
        try {
            for (int i = 0; i < n; i++) {
                take(batch[i], weights[i], hashes[i]);
            }
        } catch (BadRow error) {
            refuse(error);
        }
        endBatch();
        return counters.problem.isEmpty();
    }

    private int readRows(Iterator rows) {
        int n = 0;
        while (n < BATCH && counters.problem.isEmpty() && rows.hasNext()) {
            InternalRow row = (InternalRow) rows.next();
            try {
                reader.read(row, batch[n]);
                weights[n++] = reader.weight(row);
            } catch (BadRow error) {
                refuse(error);
            }
        }
        return n;
    }

    /** Hashes the first n rows, as row_hashes does in Python. Four at a time keep a core busy. */
    static void hash(double[][] rows, int n, long seed, long[] hashes) {
        long start = XXH64.hashLong(seed, SPARK_HASH_SEED);
        for (int i = 0; i < n; i += 4) {
            double[] a = rows[i];
            double[] b = rows[i + 1];
            double[] c = rows[i + 2];
            double[] d = rows[i + 3];
            long p = start;
            long q = start;
            long r = start;
            long s = start;
            for (int j = 0; j < a.length; j++) {
                p = absorb(p, a[j]);
                q = absorb(q, b[j]);
                r = absorb(r, c[j]);
                s = absorb(s, d[j]);
            }
            hashes[i] = p;
            hashes[i + 1] = q;
            hashes[i + 2] = r;
            hashes[i + 3] = s;
        }
    }

    /** Adding 0.0 turns -0.0 into 0.0. */
    private static long absorb(long state, double value) {
        return XXH64.hashLong(Double.doubleToRawLongBits(value + 0.0), state);
    }

    /** Says whether a row's hash is small enough, and it has a weight. */
    final boolean isWithin(double weight, long hash) {
        return hash <= threshold && weight > 0 && weight <= Double.MAX_VALUE;
    }

    /** Picks the rows of a draw, and adds up equal ones. */
    static final class Sample extends Scan {
        private final Totals drawn;

        Sample(Arguments arguments) {
            super(arguments);
            drawn = (Totals) arguments.object("records");
        }

        @Override
        void refuse(BadRow error) {
            // A row of the wrong length is not drawn. The first pass will refuse it.
        }

        @Override
        void take(double[] x, double weight, long hash) {
            if (isWithin(weight, hash) && Space.isFinite(x)) {
                drawn.addRow(hash, x, weight);
                drawn.sendIfFull(this);
            }
        }

        @Override
        void finish() {
            drawn.send(this);
        }
    }

    /** Packs rows into cells, which Python reads as one array. A cell's key is a value's size. */
    static final class Pack extends Scan {
        private final boolean takesAll;
        private final boolean isFloat32;
        private final ByteBuffer cell;

        Pack(Arguments arguments) {
            super(arguments);
            takesAll = arguments.flag("takes_all");
            isFloat32 = arguments.flag("is_float32");
            cell = Arguments.buffer(new byte[arguments.integer("cell_bytes")]);
        }

        @Override
        void take(double[] x, double weight, long hash) {
            if (takesAll || isWithin(weight, hash)) {
                cell.putLong(hash).putLong(1).putDouble(weight);
                Totals.put(cell, x, 0, isFloat32);
                if (!cell.hasRemaining()) {
                    sendCell();
                }
            }
        }

        private void sendCell() {
            send(Long.valueOf(isFloat32 ? 4 : 8), Arrays.copyOf(cell.array(), cell.position()));
            cell.clear();
        }

        @Override
        void finish() {
            if (cell.position() > 0) {
                sendCell();
            }
            counters.send(this);
        }
    }
}
