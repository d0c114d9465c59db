package bwkm;

import java.util.ArrayDeque;
import java.util.Iterator;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;

/** Turns a partition's rows into other rows. It reads on only once those have been taken. */
abstract class Operator implements Iterator {
    private final ArrayDeque output = new ArrayDeque();
    private Iterator input;
    private boolean isFinished;

    /** Reads at least one row. Returns false if the rest is of no use. */
    abstract boolean read(Iterator rows);

    /** Sends what is still held. */
    abstract void finish();

    final Operator on(Iterator rows) {
        input = rows;
        return this;
    }

    final void sendRow(Object[] fields) {
        output.add(new GenericInternalRow(fields));
    }

    /** Sends a message of wire.py: records, or counters under a null key. */
    void send(Long key, byte[] payload) {
        sendRow(new Object[] {key, payload});
    }

    @Override
    public final boolean hasNext() {
        while (output.isEmpty() && !isFinished) {
            if (!input.hasNext() || !read(input)) {
                isFinished = true;
                finish();
            }
        }
        return !output.isEmpty();
    }

    @Override
    public final Object next() {
        hasNext();
        return output.remove();
    }
}
