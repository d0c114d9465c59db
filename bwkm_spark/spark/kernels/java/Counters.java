package bwkm;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;

/** What every pass adds up beside its result, as PassCounters and its Audit do in Python. */
final class Counters {
    private static final int BYTES = 48;

    long rows;
    long skipped;
    long distances;
    String problem = "";
    private long checksum;
    private long drawnValues;
    private double drawnWeights;

    void audit(long hash, double weight, boolean isDrawn) {
        long bits = Double.doubleToRawLongBits(weight);
        checksum += hash ^ bits ^ (bits >>> 32);
        if (isDrawn) {
            drawnValues += hash;
            drawnWeights += weight * (1 + (hash & 0xFFFF));
        }
    }

    /** Adds those that another task has sent. */
    void receive(byte[] payload) {
        ByteBuffer in = Arguments.buffer(payload);
        rows += in.getLong();
        skipped += in.getLong();
        distances += in.getLong();
        checksum += in.getLong();
        drawnValues += in.getLong();
        drawnWeights += in.getDouble();
        String other = new String(payload, BYTES, in.remaining(), StandardCharsets.UTF_8);
        if (problem.isEmpty() || (!other.isEmpty() && other.compareTo(problem) < 0)) {
            problem = other;
        }
    }

    /** Sends them, unless there is nothing to tell. */
    void send(Operator operator) {
        if (rows > 0 || !problem.isEmpty()) {
            byte[] text = problem.getBytes(StandardCharsets.UTF_8);
            ByteBuffer out = Arguments.buffer(new byte[BYTES + text.length]);
            out.putLong(rows).putLong(skipped).putLong(distances);
            out.putLong(checksum).putLong(drawnValues).putDouble(drawnWeights);
            operator.send(null, out.put(text).array());
        }
    }
}
