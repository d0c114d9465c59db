package bwkm;

import java.io.Serializable;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.HashMap;
import java.util.Map;
import java.util.Scanner;

/** The named values that arguments.py sends. An array comes as little-endian bytes. */
final class Arguments implements Serializable {
    private static final long serialVersionUID = 1;
    private final HashMap values;

    // Under artifact isolation, an executor may add the JAR to a session's class loader, and later
    // to its parent too. Classes from the two do not mix, so all are loaded along with this one.
    static {
        Scanner names = new Scanner(Arguments.class.getResourceAsStream("classes.txt"), "UTF-8");
        try {
            while (names.hasNext()) {
                Class.forName(names.next(), false, Arguments.class.getClassLoader());
            }
        } catch (ClassNotFoundException error) {
            throw new IllegalStateException(error);
        } finally {
            names.close();
        }
    }

    Arguments(Map values) {
        this.values = new HashMap(values);
    }

    static ByteBuffer buffer(byte[] bytes) {
        return ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
    }

    boolean has(String name) {
        return values.get(name) != null;
    }

    boolean flag(String name) {
        return Boolean.TRUE.equals(values.get(name));
    }

    String text(String name) {
        return (String) values.get(name);
    }

    Number number(String name) {
        return (Number) values.get(name);
    }

    /** Returns an array of integers, or null if there is none of that name. */
    int[] ints(String name) {
        if (!has(name)) {
            return null;
        }
        byte[] bytes = (byte[]) values.get(name);
        int[] array = new int[bytes.length / 4];
        buffer(bytes).asIntBuffer().get(array);
        return array;
    }

    long[] longs(String name) {
        byte[] bytes = (byte[]) values.get(name);
        long[] array = new long[bytes.length / 8];
        buffer(bytes).asLongBuffer().get(array);
        return array;
    }

    /** Returns an array of doubles, or null if there is none of that name. */
    double[] doubles(String name) {
        if (!has(name)) {
            return null;
        }
        byte[] bytes = (byte[]) values.get(name);
        double[] array = new double[bytes.length / 8];
        buffer(bytes).asDoubleBuffer().get(array);
        return array;
    }
}
